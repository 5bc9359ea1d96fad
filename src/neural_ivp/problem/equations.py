"""Equations of motion, of first and second order in real coordinates, from a problem's formulas."""

import functools
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from neural_ivp import _limits as limits
from neural_ivp._errors import InputError
from neural_ivp._text import quote
from neural_ivp.expressions.calculus import partial, time_derivative
from neural_ivp.expressions.complex_pairs import Pair
from neural_ivp.expressions.formulas import Scope, pair_of_symbols
from neural_ivp.expressions.graph import TIME, ZERO, Node, Variable, substitute, symbol, total, walk
from neural_ivp.expressions.syntax import dotted
from neural_ivp.problem.isolate import Block, Residual, isolate, listing, match


class Model(NamedTuple):
    """All that the derivation depends on: formulas and names, but no values."""

    lagrangian: str | None
    equations: tuple[str, ...]
    let: tuple[tuple[str, str], ...]
    coordinates: tuple[str, ...]
    parameters: tuple[str, ...]
    complex_names: frozenset[str]  # parameters with a complex value, coordinates with such a start

    @property
    def key(self) -> str:
        return "equations" if self.lagrangian is None else "lagrangian"


@dataclass(frozen=True, eq=False)
class Equations:
    """The result of a derivation. Its expressions depend on t, the state and the parameters."""

    coordinates: tuple[str, ...]
    visible: int
    orders: tuple[int, ...]
    state: tuple[Variable, ...]
    force: tuple[Node, ...]
    blocks: tuple[Block, ...]
    lagrangian: Node | None = None
    energy: Node | None = None
    momenta: tuple[Node, ...] = ()
    conditions: tuple[Node, ...] = ()


@functools.lru_cache(maxsize=256)
def read_formula(model: Model, text: str) -> Pair:
    """A formula in terms of the time, the state and the parameters."""
    equations = derive(model)
    split = model.complex_names | {q.name for q in equations.state if q.imaginary}
    value = _scope(model, split).expression("formula", text)
    rates = zip(equations.state, equations.orders, equations.force, strict=False)
    solved = {_raised(q, n): f for q, n, f in rates}
    return Pair(substitute(value.re, solved), substitute(value.im, solved))


@functools.lru_cache(maxsize=64)
def derive(model: Model) -> Equations:
    if model.lagrangian is None:
        positions, residuals = _read_equations(model)
    else:
        positions, lagrangian = _read_lagrangian(model, model.lagrangian)
        momenta = [partial(lagrangian, _raised(q, 1)) for q in positions]
        residuals = [
            Residual(
                time_derivative(p) - partial(lagrangian, q),
                f"lagrangian: the equation of motion for {q.name}",
            )
            for q, p in zip(positions, momenta, strict=True)
        ]
    highest = _highest(model, positions, [residual.node for residual in residuals])
    solved, blocks = isolate(model.key, residuals, highest)
    if len(walk(solved.values())) > limits.OPERATIONS:
        raise InputError(
            f"{model.key}: the force takes over {limits.OPERATIONS} operations. Simplify the model."
        )

    # Every second derivative below the highest becomes a hidden coordinate.
    top = dict(zip(positions, (unknown.order for unknown in highest), strict=True))
    chain = [(q, 0) for q in positions] + [(q, k) for q in positions for k in range(2, top[q], 2)]
    orders = tuple(min(2, top[q] - k) for q, k in chain)
    coordinates = [_raised(q, k) for q, k in chain]
    velocities = [_raised(q, 1) for q, n in zip(coordinates, orders, strict=True) if n == 2]
    rates = [_raised(q, n) for q, n in zip(coordinates, orders, strict=True)]
    reduced = functools.partial(
        Equations,
        coordinates=_names(model, coordinates),
        visible=len(positions),
        orders=orders,
        state=(*coordinates, *velocities),
        force=tuple(solved.get(rate, symbol(rate)) for rate in rates),
        blocks=tuple(blocks),
    )
    if model.lagrangian is None:
        return reduced()
    pv = total(p * symbol(_raised(q, 1)) for q, p in zip(positions, momenta, strict=True))
    # A Lagrangian that is linear in a velocity gives that velocity an equation of its own.
    return reduced(
        lagrangian=substitute(lagrangian, solved),
        energy=substitute(pv - lagrangian, solved),
        momenta=tuple(substitute(p, solved) for p in momenta),
    )


def _raised(variable: Variable, by: int) -> Variable:
    return variable._replace(order=variable.order + by)


def _scope(model: Model, complex_names: Collection[str]) -> Scope:
    values = {"t": Pair(symbol(TIME))}
    for kind, names in (("parameter", model.parameters), ("coordinate", model.coordinates)):
        values |= {name: pair_of_symbols(kind, name, name in complex_names) for name in names}
    advice = "Give a constant under parameters, or a coordinate's start under initial."
    return Scope(values, "let", dict(model.let), advice)


def _positions(model: Model, complex_names: Collection[str]) -> list[Variable]:
    return [
        Variable("coordinate", name, imaginary)
        for name in model.coordinates
        for imaginary in ((False, True) if name in complex_names else (False,))
    ]


def _read_lagrangian(model: Model, text: str) -> tuple[list[Variable], Node]:
    scope = _scope(model, model.complex_names)
    scope.expression("lagrangian", text)
    # Nobody writes conj(z) of a real coordinate, even if it starts on the real axis.
    complex_names = model.complex_names | {
        node.value.name
        for node in scope.taken_apart
        if node.op == "symbol" and node.value.kind == "coordinate"
    }
    if complex_names != model.complex_names:
        scope = _scope(model, complex_names)
    value = scope.expression("lagrangian", text)
    if not value.is_real:
        raise InputError(
            f"lagrangian: {quote(text)} is complex. If its imaginary part cancels, put re( ) "
            "round it; otherwise give equations."
        )
    if too_high := sorted(variable for variable in value.re.symbols if variable.order > 1):
        raise InputError(
            f"lagrangian: {quote(text)} contains {listing(too_high)}, but may depend only on "
            "time, positions and velocities. Give equations, which can be of any order."
        )
    return _positions(model, complex_names), value.re


def _read_equations(model: Model) -> tuple[list[Variable], list[Residual]]:
    """Read the equations, making a coordinate complex whenever its own equation is."""
    complex_names = model.complex_names
    while True:
        scope = _scope(model, complex_names)
        values = [scope.equation("equations", text) for text in model.equations]
        orders = _orders(part for value in values for part in (value.re, value.im))
        candidates = []
        for value in values:
            present = _orders([value.re, value.im])
            candidates.append(
                [i for i, q in enumerate(model.coordinates) if 0 < present.get(q, 0) == orders[q]]
            )
        owner = match(candidates)
        _check_count(model, candidates, owner)
        found = {
            model.coordinates[i]
            for i, row in owner.items()
            if ZERO not in (values[row].re, values[row].im)
        }
        if found <= complex_names:
            break
        complex_names |= found
    residuals = [
        Residual(part, f"equations: {quote(text)}")
        for text, value in zip(model.equations, values, strict=True)
        for part in (value.re, value.im)
        if part is not ZERO
    ]
    return _positions(model, complex_names), residuals


def _orders(nodes: Iterable[Node]) -> dict[str, int]:
    """The highest derivative of each coordinate that appears."""
    orders: dict[str, int] = {}
    for node in nodes:
        for variable in node.symbols:
            if variable.kind == "coordinate":
                orders[variable.name] = max(variable.order, orders.get(variable.name, 0))
    return orders


def _check_count(model: Model, candidates: list[list[int]], owner: dict[int, int]) -> None:
    for text, unknowns in zip(model.equations, candidates, strict=True):
        if not unknowns:
            raise InputError(
                f"equations: {quote(text)} has no coordinate's highest derivative in it. Put a "
                "definition under let; use a constraint to eliminate a coordinate."
            )
    given, needed = len(model.equations), len(model.coordinates)
    counts = f"{given} for {needed} coordinate{'s' * (needed != 1)}"
    if given > needed:
        spare = next(text for i, text in enumerate(model.equations) if i not in owner.values())
        raise InputError(
            f"equations: there are too many, {counts}. Remove one, such as {quote(spare)}."
        )
    if len(owner) < needed:
        name = next(name for i, name in enumerate(model.coordinates) if i not in owner)
        fault = f"there are too few, {counts}" if given < needed else "two say the same thing"
        raise InputError(
            f"equations: {fault}, and none is left for {name}. Give one for {name}', or move "
            f"{name} from initial to parameters if it is constant."
        )


def _highest(model: Model, positions: list[Variable], residuals: list[Node]) -> list[Variable]:
    orders = _orders(residuals)
    for q in positions:
        if not orders.get(q.name):
            raise InputError(
                f"{model.key}: the mass matrix is singular: {q.name} has no kinetic term. Add one, "
                f"such as {q.name}'^2/2, or move {q.name} from initial to parameters."
            )
    return [_raised(q, orders[q.name]) for q in positions]


def _names(model: Model, coordinates: list[Variable]) -> tuple[str, ...]:
    split = {q.name for q in coordinates if q.imaginary}
    names = []
    for q in coordinates:
        part = ("_im" if q.imaginary else "_re") if q.name in split else ""
        if part and q.name + part in model.coordinates:
            raise InputError(
                f"initial: {q.name + part} is also the name of a part of the complex {q.name}. "
                "Rename one of them."
            )
        names.append(dotted(q.name + part, q.order))
    return tuple(names)
