"""The formulas that may jump, and that the equations of motion take a prime of."""

from collections.abc import Iterable
from typing import Any

from neural_ivp._text import look_alike
from neural_ivp.expressions import arrays
from neural_ivp.expressions.arrays import Value
from neural_ivp.expressions.calculus import time_derivatives
from neural_ivp.expressions.formulas import Scope
from neural_ivp.expressions.graph import Node, walk
from neural_ivp.expressions.switches import jumps
from neural_ivp.expressions.syntax import parse, split_derivative


class NotingScope(Scope):
    """`primed` has each node that may jump and was differentiated, with the name of its value."""

    def __init__(self, *args: Any, **options: Any) -> None:
        self.primed: dict[Node, str] = {}
        super().__init__(*args, **options)

    def differentiate(self, value: Value, order: int, name: str) -> Value:
        result = super().differentiate(value, order, name)
        parts = [part for z in arrays.elements(value) for part in (z.re, z.im) if part.args]
        for level in range(order if parts else 0):
            parts = time_derivatives(parts) if level else parts
            if any(map(jumps, walk(parts))):
                self.primed.update(dict.fromkeys(parts, name + "'" * level))
        return result


def primed_in(scope: NotingScope, let: dict[str, str], texts: Iterable[str]) -> dict[Node, str]:
    """The part of `scope.primed` that these formulas use. An output may skip a jump's instant."""
    if not scope.primed:
        return {}
    spellings: dict[str, list[str]] = {}
    for name in let:
        spellings.setdefault(look_alike(name), []).append(name)
    texts, used = list(texts), dict[str, str]()
    pending = texts.copy()
    while pending:
        for word in parse(pending.pop()).names:
            for name in spellings.get(look_alike(split_derivative(word, scope)[0]), ()):
                if name not in used:
                    pending.append(used.setdefault(name, let[name]))
    known = {name: value for name, value in scope.values.items() if name not in used}
    used = {name: text for name, text in let.items() if name in used}
    again = NotingScope(known, "let", used, "", variable=scope.variable, inputs=scope.inputs)
    for text in texts:
        (again.equation if len(parse(text).sides) == 2 else again.value)("", text)
    return again.primed
