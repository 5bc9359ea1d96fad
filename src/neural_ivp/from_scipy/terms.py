"""The record of what a traced function computes: scalar terms, and their text as formulas."""

from __future__ import annotations

import cmath
import numbers
from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from types import FrameType
from typing import Any, NamedTuple

SUM, PRODUCT, POWER, ATOM = range(4)  # how tightly a piece of text binds

# A longer or deeper part gets a name under `let`, which keeps formulas within the reader's limits.
_LONGEST, _DEEPEST = 1000, 12
_REPEATED = 80  # characters; a shared part up to this long is written out, so that it can be rolled


class UntraceableError(Exception):
    """The function does something that no formula can say. The message has the remedy."""

    stack: Sequence[tuple[FrameType, int]] = ()  # for one whose traceback compiled code may drop


class Table(NamedTuple):
    """A function given by its values at knots, as under `inputs`."""

    argument: bytes  # of float64s; in a tuple, -1.0 and -2.0 would hash alike
    value: bytes
    interpolation: str

    def entry(self) -> dict[str, Any]:
        argument, value = (array("d", column).tolist() for column in (self.argument, self.value))
        return {"argument": argument, "value": value, "interpolation": self.interpolation}


class Form(NamedTuple):
    """How an operation is written. `operands` is how tightly each one must bind; SUM by default."""

    template: str
    binding: int = ATOM
    operands: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False, slots=True)
class Term:
    """A number, the time, a component of the state, or an operation on other terms."""

    form: Form
    args: tuple[Term, ...]
    key: int  # equal for terms that are written alike
    is_complex: bool
    on_state: bool
    is_condition: bool = False
    table: Table | None = None


def variable(name: str, *, is_complex: bool = False, on_state: bool = False) -> Term:
    return Term(Form(name), (), hash(name), is_complex, on_state)


def constant(value: Any) -> Term:
    if not isinstance(value, numbers.Complex):
        raise UntraceableError(f"it has a {type(value).__name__} where a number belongs.")
    number, is_complex = complex(value), not isinstance(value, numbers.Real)
    if not cmath.isfinite(number):
        raise UntraceableError(f"it computes with {value}. Use a finite number in its place.")
    text = f"({number.real!r}{number.imag:+}j)" if is_complex else repr(number.real)
    text = text.removesuffix(".0")
    return Term(Form(text, SUM if text[0] == "-" else ATOM), (), hash(text), is_complex, False)


def apply(
    form: Form,
    *args: Term,
    real: bool = False,
    is_condition: bool = False,
    table: Table | None = None,
) -> Term:
    """A new term. It is complex if an argument is, unless the operation is always `real`."""
    return Term(
        form,
        args,
        hash((form.template, table, *(arg.key for arg in args))),
        not real and any(arg.is_complex for arg in args),
        any(arg.on_state for arg in args),
        is_condition,
        table,
    )


class Formulas(NamedTuple):
    texts: list[str]
    let: dict[str, str]
    inputs: dict[str, dict[str, Any]]


class _Text(NamedTuple):
    text: str
    binding: int
    depth: int


def write(roots: Sequence[Term]) -> Formulas:
    """The formula of each root. Parts that are shared or long are named under `let`."""
    terms = _children_first(roots)
    uses = Counter(arg.key for term in terms for arg in term.args)
    uses.update(root.key for root in roots)
    let: dict[str, str] = {}
    tables: dict[Table, str] = {}
    written: dict[int, _Text] = {}
    for term in terms:
        form, parts, depth = term.form, [], 0
        for arg, least in zip(term.args, (*form.operands, *[SUM] * len(term.args)), strict=False):
            text, binding, inner = written[arg.key]
            parts.append(text if binding >= least else f"({text})")
            depth = max(depth, inner + (binding < least or form.binding == ATOM))
        name = tables.setdefault(term.table, f"table{len(tables)}") if term.table else None
        text = form.template.format(*parts, table=name)
        written[term.key] = _Text(text, form.binding, depth)
        is_shared = uses[term.key] > 1 and len(text) > _REPEATED
        unwieldy = is_shared or len(text) > _LONGEST or depth > _DEEPEST
        if term.args and unwieldy and not term.is_condition:
            let[name := f"s{len(let)}"] = text
            written[term.key] = _Text(name, ATOM, 0)
    inputs = {name: table.entry() for table, name in tables.items()}
    return Formulas([written[root.key].text for root in roots], let, inputs)


def _children_first(roots: Iterable[Term]) -> list[Term]:
    """List each term once. Not recursive, since a long sum is a deep tree."""
    done: dict[int, Term] = {}
    pending = [(root, False) for root in reversed(list(roots))]
    while pending:
        term, expanded = pending.pop()
        if expanded:
            done[term.key] = term
        elif term.key not in done:
            pending += [(term, True), *((arg, False) for arg in reversed(term.args))]
    return list(done.values())
