"""The equations that a model states, as real expressions that must vanish."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from neural_ivp._errors import InputError
from neural_ivp._text import quote
from neural_ivp.expressions import arrays
from neural_ivp.expressions.complex_pairs import Pair
from neural_ivp.expressions.graph import ZERO, Node, Variable, symbols_of
from neural_ivp.expressions.syntax import primed, stem
from neural_ivp.problem.isolate import Dependence, Residual
from neural_ivp.problem.matching import differentiations, match
from neural_ivp.problem.model import Model
from neural_ivp.problem.primes import NotingScope
from neural_ivp.problem.reduction import signature


class Stated(NamedTuple):
    """There is a residual for each position and multiplier."""

    scope: NotingScope
    positions: list[Variable]
    residuals: list[Residual]
    multipliers: Sequence[Variable] = ()
    lagrangian: Node | None = None
    energy: Node | None = None
    momenta: Sequence[Node] = ()


def highest_orders(nodes: Iterable[Node]) -> dict[str, int]:
    """The highest derivative of each coordinate that has one, whichever its part."""
    orders: dict[str, int] = {}
    for variable in symbols_of(list(nodes), order=1):
        orders[variable.name] = max(variable.order, orders.get(variable.name, 0))
    return orders


def read_equations(model: Model) -> Stated:
    """Read the equations, making a coordinate complex whenever its own equation is."""
    split = model.complex_names
    names = [q.name for q in model.positions(())]
    while True:
        scope = model.scope(split)
        rows = [
            (value, origin)
            for text, origin in ((text, f"equations: {quote(text)}") for text in model.equations)
            for value in arrays.elements(scope.equation("equations", text))
        ]
        values = [value for value, _ in rows]
        if len(rows) != len(names):
            raise _miscounted(rows, names, _owners(values, names))
        if all(value.is_real for value in values):
            break
        owners = _owners(values, names).items()
        found = {stem(names[j]) for j, i in owners if ZERO not in (values[i].re, values[i].im)}
        if found <= split:
            break
        split |= found
    residuals = [
        Residual(part, origin)
        for value, origin in rows
        for part in (value.re, value.im)
        if part is not ZERO
    ]
    return Stated(scope, model.positions(split), residuals)


def _owners(values: Sequence[Pair], names: Sequence[str]) -> dict[int, int]:
    """{coordinate: equation}, with a complex one of either counted once."""
    orders = highest_orders(part for value in values for part in (value.re, value.im))
    parts = [(name, imaginary) for name in names for imaginary in (False, True)]
    dependence = Dependence(
        [Variable("coordinate", *part, orders.get(part[0], 0)) for part in parts]
    )
    inside = (dependence.of(value.re) | dependence.of(value.im) for value in values)
    # Derivatives first: an algebraic coordinate appears in other equations than its own.
    candidates = [
        sorted({k // 2 for k in ks}, key=lambda j: names[j] not in orders) for ks in inside
    ]
    owner = match(candidates)
    if len(owner) < len(names) == len(values):
        index = {Variable("coordinate", *part): k // 2 for k, part in enumerate(parts)}
        sigma = [signature([value.re, value.im], index) for value in values]
        if len(match(sigma)) == len(names):
            return differentiations(sigma, [orders.get(name, 0) for name in names])[2]
    return owner


def _miscounted(
    rows: Sequence[tuple[Pair, str]], names: Sequence[str], owner: dict[int, int]
) -> InputError:
    counts = f"{len(rows)} for {len(names)} coordinate{'s' * (len(names) != 1)}"
    if len(rows) > len(names):
        spare = rows[min(set(range(len(rows))) - set(owner.values()))][1].removeprefix(
            "equations: "
        )
        return InputError(
            f"equations: there are too many, {counts}. Check {spare}: put a definition under let, "
            "and give each coordinate a value, or a guess, under initial."
        )
    name = next(name for j, name in enumerate(names) if j not in owner)
    return InputError(
        f"equations: there are too few, {counts}, and none is left for {name}. Give one for "
        f"{primed(name, 1)}, or move {name} from initial to parameters if it is constant."
    )
