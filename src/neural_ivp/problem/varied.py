"""The keys `vary` and `members`: which values differ between the members of a batch."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from neural_ivp import _limits as limits
from neural_ivp._arrays import Array
from neural_ivp._errors import InputError
from neural_ivp._text import quote
from neural_ivp.problem.quantities import find_quantities
from neural_ivp.problem.values import batch, by_quantity
from neural_ivp.tables import read_table
from neural_ivp.tables.table import blaming

if TYPE_CHECKING:
    from neural_ivp.problem.problem import Problem

Values = dict[str, Array]
"""One real number for each member, under each quantity's name."""

_DISTRIBUTION = re.compile(r"(uniform|normal)\s*\((.*)\)", re.DOTALL)
_OTHER_LAW = re.compile(r"(log_?(normal|uniform)|gauss(ian)?|rand(n|om)?|poisson|exponential)\s*\(")


class Distribution(NamedTuple):
    """Uniform between two numbers, or normal with them as its mean and standard deviation."""

    kind: str
    first: float
    second: float


@dataclass(frozen=True)
class Varied:
    """Tables of paired values that cross into a grid, with `draws` members at each of its points.

    The first table changes slowest. Every point of the grid gets the same draws.
    """

    tables: tuple[Values, ...]
    distributions: dict[str, Distribution] = field(default_factory=dict)
    draws: int = 1

    @property
    def shape(self) -> tuple[int, ...]:
        return (*(count_of(table) for table in self.tables), self.draws)

    def values(self, seed: int) -> Values:
        """Each name draws from its own stream, so more draws leave the earlier ones as they are."""
        drawn = {
            name: getattr(np.random.default_rng([seed, stream]), kind)(first, second, self.draws)
            for stream, (name, (kind, first, second)) in enumerate(self.distributions.items())
        }
        rows = np.unravel_index(np.arange(math.prod(self.shape)), self.shape)
        return {
            name: column[own]
            for table, own in zip((*self.tables, drawn), rows, strict=True)
            for name, column in table.items()
        }


def count_of(values: Values) -> int:
    return len(next(iter(values.values())))


def with_members(problem: Problem) -> Problem:
    """Read `vary`. A table's columns move into the document, which then needs no other file."""
    document = problem.document
    if not (vary := document.get("vary")):
        if "members" in document:
            raise InputError("members: nothing is drawn. Add, say, vary: {k: 'uniform(1, 2)'}")
        return problem
    _check_task(problem)
    tables, distributions = list[Values](), dict[str, Distribution]()
    with blaming("vary"):
        if isinstance(vary, str) or isinstance(vary.get("table"), Mapping):
            tables = [_read_table(problem, vary if isinstance(vary, str) else vary["table"])]
            columns = {name: column.tolist() for name, column in tables[0].items()}
            document, vary = document | {"vary": {"table": columns}}, {}
        find_quantities(list(vary), problem.quantities)
    for name, entry in vary.items():
        if isinstance(entry, str) and (call := _DISTRIBUTION.fullmatch(entry)):
            law = _distribution(problem, f"vary.{name}", *call.groups())
            distributions |= {q.name: law for q in find_quantities([name], problem.quantities)}
        elif isinstance(entry, str) and _OTHER_LAW.match(entry):
            raise InputError(
                f"vary.{name}: {quote(entry)} can't be drawn from. Use uniform(a, b) or "
                "normal(mean, sd), or give a table of your own draws."
            )
        else:
            listed = np.atleast_1d(problem.constants.array(f"vary.{name}", entry))
            with blaming("vary"):
                tables.append(_columns(problem, {name: listed}))
    varied = Varied(tuple(tables), distributions, _draws(problem, bool(distributions)))
    with blaming("vary"):
        return _checked(replace(problem, document=document, varied=varied))


def with_paired(problem: Problem, values: Mapping[str, Any]) -> Problem:
    """A batch of these values, in place of any `vary`. A single number serves every member."""
    problem = alone(problem)
    with blaming(problem.name):
        _check_task(problem)
        if not (hasattr(values, "items") and len(values)):
            raise InputError("the values must be a dict of names, such as {'x': [1, 2, 3]}.")
        arrays = {str(name): _as_array(str(name), value) for name, value in values.items()}
        return _checked(replace(problem, varied=Varied((_columns(problem, arrays),))))


def alone(problem: Problem) -> Problem:
    """The problem as it is written, with nothing varied."""
    if problem.varied is None:
        return problem
    document = {k: v for k, v in problem.document.items() if k not in ("vary", "members")}
    return replace(problem, document=document, varied=None)


def _as_array(name: str, value: Any) -> NDArray:
    try:
        return np.asarray(value.numpy(force=True) if hasattr(value, "detach") else value)
    except (ValueError, TypeError, RuntimeError):
        raise InputError(
            f"{name}: give one list, array or tensor, with a value for each member. Join tensors "
            "with torch.stack."
        ) from None


def _check_task(problem: Problem) -> None:
    for key, kind in (("final", "two endpoints"), ("data", "measurements")):
        if key in problem.document:
            raise InputError(
                f"vary: members are solved from their initial values alone, and {key} gives this "
                f"problem {kind}. Remove {key}, or solve it once for each value with --multirun."
            )


def _checked(problem: Problem) -> Problem:
    """Refuse too many members, and any value that all of them must share."""
    assert problem.varied is not None
    if (count := math.prod(problem.varied.shape)) > limits.MEMBERS:
        raise InputError(
            f"that makes {count:,} members, and a batch may have {limits.MEMBERS:,}. Lists cross "
            "into a grid; a table pairs them instead."
        )
    names = [name for table in problem.varied.tables for name in table]
    quantities = find_quantities([*names, *problem.varied.distributions], problem.quantities)
    own = {
        q.name: problem.initial[q.component]
        if q.component is not None
        else getattr(problem.parameters[q.key], "imag" if q.part == "_im" else "real")
        for q in quantities
    }
    batch(problem, {name: np.array([value]) for name, value in own.items()})
    return problem


def _columns(problem: Problem, values: Mapping[str, NDArray]) -> Values:
    """Split arrays into their elements, and complex numbers into their parts."""
    find_quantities(list(values), problem.quantities)
    counts = {name: len(value) for name, value in values.items() if value.ndim}
    if len(set(counts.values())) > 1:
        lengths = ", ".join(f"{name} has {count}" for name, count in counts.items())
        raise InputError(f"the values are paired, so each needs one for every member: {lengths}.")
    if not (count := max(counts.values(), default=1)):
        raise InputError(f"{next(iter(counts))}: there are no values. Give at least one.")
    spread = {name: v if v.ndim else np.repeat(v, count) for name, v in values.items()}
    return {q.name: np.array(v) for q, v in by_quantity(problem, spread, (count,)).items()}


def _read_table(problem: Problem, source: Any) -> Values:
    names = [q.name for q in problem.quantities]
    table = read_table(source, names)
    columns = table.numeric_columns()
    for title in table.titles:
        if title in names and title not in columns:
            raise InputError(f"the column {quote(title)} has no numbers. Fill it, or remove it.")
    if len(columns) > 1 and "member" not in names:
        columns.pop("member", None)
    return _columns(problem, columns)


def _distribution(problem: Problem, key: str, kind: str, arguments: str) -> Distribution:
    numbers = problem.constants.array(key, f"[{arguments}]") if arguments.strip() else np.empty(0)
    if numbers.shape == (2,) and np.isrealobj(numbers):
        first, second = numbers.tolist()
        if 0 <= (second - first if kind == "uniform" else second) < 1e300:
            return Distribution(kind, first, second)
    usage = "low, high) with low ≤ high" if kind == "uniform" else "mean, sd) with sd ≥ 0"
    raise InputError(f"{key}: {quote(f'{kind}({arguments})')} is not {kind}({usage}.")


def _draws(problem: Problem, is_random: bool) -> int:
    written = problem.document.get("members")
    if written is None:
        if is_random:
            raise InputError("members: missing. Say how often to draw, as in members: 100")
        return 1
    if not is_random:
        raise InputError(
            "members: it counts draws, but vary has no uniform(a, b) or normal(mean, sd). "
            "Remove members: lists and tables give their own number."
        )
    count = problem.constants.real("members", written)
    if count < 1 or count % 1:
        raise InputError(f"members: {count:g} is not a count. Give a whole number, from 1.")
    return int(count)
