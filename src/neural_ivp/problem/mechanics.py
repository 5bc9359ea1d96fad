"""The equations of a Lagrangian or a Hamiltonian, with generalised forces and constraints."""

from collections.abc import Collection, Sequence

from neural_ivp._errors import InputError, suggest
from neural_ivp._text import quote
from neural_ivp.expressions import arrays
from neural_ivp.expressions.arrays import Value
from neural_ivp.expressions.calculus import gradient, time_derivatives
from neural_ivp.expressions.formulas import Scope, array_of_symbols
from neural_ivp.expressions.graph import ZERO, Node, Variable, symbol, symbols_of, total
from neural_ivp.expressions.syntax import parse, stem
from neural_ivp.problem.isolate import Residual, listing
from neural_ivp.problem.model import Model
from neural_ivp.problem.reduction import raised
from neural_ivp.problem.residuals import Stated


def read_lagrangian(model: Model, text: str) -> Stated:
    """d/dt ∂L/∂q' − ∂L/∂q = force + Σ multiplier ∂(left − right)/∂q."""
    constraints = _constraints(model)
    multipliers = {
        name: array_of_symbols("coordinate", name, arrays.shape_of(value), False)
        for name, value in constraints.items()
    }
    scope = model.scope(model.complex_names, multipliers)
    value = scope.expression("lagrangian", text)
    # Nobody writes conj(z) of a real coordinate, even if it starts on the real axis.
    split = model.complex_names | {
        stem(node.value.name)
        for node in scope.taken_apart
        if node.op == "symbol" and node.value.kind == "coordinate"
    }
    if split != model.complex_names:
        scope = model.scope(split, multipliers)
        value = scope.expression("lagrangian", text)
    lagrangian = _real("lagrangian", text, value)[0]
    remedy = "time, positions and velocities. Give equations, which can be of any order."
    _check_order("lagrangian", text, [lagrangian], 1, remedy, constraints)

    held = []
    for name, equation in model.constraints:
        key = f"constraints.{name}"
        nodes = _real(key, equation, scope.equation(key, equation))
        remedy = "positions and time. Give equations for a constraint on velocities."
        _check_order(key, equation, nodes, 0, remedy, constraints)
        held += [Residual(node, f"{key}: {quote(equation)}") for node in nodes]
    lambdas = [z.re for value in multipliers.values() for z in arrays.elements(value)]
    work = total(each * constraint.node for each, constraint in zip(lambdas, held, strict=True))

    positions = model.positions(split)
    velocities = [raised(q, 1) for q in positions]
    slopes = gradient(lagrangian + work, [*positions, *velocities])
    pushes, momenta = slopes[: len(positions)], slopes[len(positions) :]
    forces = _forces(model, scope, positions)
    residuals = [
        Residual(
            rate - push - forces.get(q, ZERO), f"lagrangian: the equation of motion for {q.name}"
        )
        for q, rate, push in zip(positions, time_derivatives(momenta), pushes, strict=True)
    ]
    energy = total(p * symbol(v) for p, v in zip(momenta, velocities, strict=True)) - lagrangian
    unknown = [each.value for each in lambdas]
    return Stated(scope, positions, residuals + held, unknown, lagrangian, energy, momenta)


def read_hamiltonian(model: Model, text: str) -> Stated:
    """q' = ∂H/∂p, and p' = −∂H/∂q + force."""
    shapes = dict(model.coordinates)
    paired = [name for pair in model.momenta for name in pair]
    for name in [*paired, *shapes]:
        if name not in shapes:
            raise InputError(f"momenta: {name} has no initial value. {suggest(name, shapes)}")
        if paired.count(name) != 1:
            raise InputError(
                f"momenta: {name} must appear once. Pair each coordinate with its momentum, as in "
                "momenta: {x: px, y: py}"
            )
        if name in model.complex_names:
            raise InputError(f"initial.{name}: a Hamiltonian takes real values. Give equations.")
    scope = model.scope(model.complex_names)
    energy = _real("hamiltonian", text, scope.expression("hamiltonian", text))[0]
    _check_order("hamiltonian", text, [energy], 0, "time, positions and momenta.", ())
    pairs: list[tuple[Variable, Variable]] = []
    for q, p in model.momenta:
        if shapes[q] != shapes[p]:
            raise InputError(
                f"momenta: {q} has {arrays.describe(shapes[q])}, but {p} has "
                f"{arrays.describe(shapes[p])}. Give them the same under initial."
            )
        both = ([z.re.value for z in arrays.elements(scope.look_up(name))] for name in (q, p))
        pairs += zip(*both, strict=True)
    positions = model.positions(())
    slope = dict(zip(positions, gradient(energy, positions), strict=True))
    forces = _forces(model, scope, [q for q, _ in pairs])
    rates = {q: slope[p] for q, p in pairs} | {p: forces.get(q, ZERO) - slope[q] for q, p in pairs}
    residuals = [
        Residual(symbol(raised(q, 1)) - rates[q], f"hamiltonian: the equation for {q.name}")
        for q in positions
    ]
    return Stated(scope, positions, residuals, energy=energy)


def _constraints(model: Model) -> dict[str, Value]:
    """Read for their shapes, which the multipliers share and `let` may need."""
    if not model.constraints:
        return {}
    # Leave out the definitions that use a multiplier, however indirectly.
    let, later = dict(model.let), {name for name, _ in model.constraints}
    while using := {name for name, text in let.items() if _mentions(text, later)}:
        later |= using
        let = {name: text for name, text in let.items() if name not in using}
    scope = model._replace(let=tuple(let.items())).scope(model.complex_names)
    return {name: scope.equation(f"constraints.{name}", text) for name, text in model.constraints}


def _mentions(text: str, names: Collection[str]) -> bool:
    try:
        return any(str(word).rstrip("'") in names for word in parse(text).words.values())
    except InputError:  # it is reported when it is read, under its key
        return False


def _forces(model: Model, scope: Scope, positions: Sequence[Variable]) -> dict[Variable, Node]:
    """The force on a complex coordinate has those on its parts as its own parts."""
    known, forces = set(positions), {}
    for name, text in model.forces:
        key, target = f"forces.{name}", scope.value("forces", name)
        value = scope.value(key, text)
        try:
            values = arrays.spread(value, arrays.shape_of(target))
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        for z, force in zip(arrays.elements(target), values, strict=True):
            if z.re.op != "symbol" or z.re.value not in known:
                hint = suggest(name, dict.fromkeys(stem(q.name) for q in positions))
                raise InputError(f"forces: {name} is not a coordinate. {hint}")
            if z.re.value in forces:
                raise InputError(f"forces: {z.re.value.name} is given twice. Add the two up.")
            forces[z.re.value] = _real(key, text, force)[0] if z.is_real else force.re
            if not z.is_real:
                forces[z.im.value] = force.im
    return forces


def _real(key: str, text: str, value: Value) -> list[Node]:
    if not all(z.is_real for z in arrays.elements(value)):
        raise InputError(
            f"{key}: {quote(text)} is complex. If its imaginary part cancels, put re( ) round it; "
            "otherwise give equations."
        )
    return [z.re for z in arrays.elements(value)]


def _check_order(
    key: str, text: str, nodes: list[Node], highest: int, remedy: str, multipliers: Collection[str]
) -> None:
    wrong = symbols_of(nodes, order=highest + 1)
    if multipliers:
        wrong |= {q for q in symbols_of(nodes) if stem(q.name) in multipliers}
    if wrong:
        raise InputError(
            f"{key}: {quote(text)} contains {listing(sorted(wrong))}, but may depend only "
            f"on {remedy}"
        )
