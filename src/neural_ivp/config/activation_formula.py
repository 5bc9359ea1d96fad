"""A user's activation: from its formula to a(u) and three derivatives, as graphs. Needs no torch.

Settings and stored networks hold it as text with a label, such as "a(u) = u*tanh(u)".
"""

from functools import lru_cache

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp._errors import InputError
from neural_ivp._text import quote
from neural_ivp.expressions.calculus import partial
from neural_ivp.expressions.complex_pairs import Pair
from neural_ivp.expressions.formulas import Scope
from neural_ivp.expressions.graph import Node, Variable, symbol
from neural_ivp.expressions.substitution import evaluate

U = Variable("coordinate", "u")
LABELS = {"formula": "a(u) = ", "cdf": "cdf(u) = "}

_FINITE_WITHIN = 20
_SURVEY = np.sinh(np.linspace(-7, 7, 1401))  # out to ±548, and finest near 0, which it holds
_HALVINGS = 40


@lru_cache(maxsize=32)
def derive(labelled: str) -> tuple[Node, ...]:
    """(a, a′, a″, a‴) as functions of `U`. Raises `InputError` if networks can't use them."""
    kind = next((kind for kind, label in LABELS.items() if labelled.startswith(label)), None)
    if kind is None:
        raise InputError(f"activation: {quote(labelled)} is neither a name nor a formula.")
    key, text = f"activation.{kind}", labelled.removeprefix(LABELS[kind])
    scope = Scope({"u": Pair(symbol(U))}, "activation", {}, "Write it as a formula of u alone.")
    value = scope.expression(key, text)
    if not value.is_real or not set(value.re.symbols) <= {U}:
        raise InputError(f"{key}: {quote(text)} must be real, and have no derivatives in it.")
    nodes = [symbol(U) * value.re if kind == "cdf" else value.re]
    for _ in range(3):
        nodes.append(partial(nodes[-1], U))
    if flaw := _flaw(nodes):
        raise InputError(f"{key}: in {quote(text)}, {flaw}")
    return tuple(nodes)


def slope_at_zero(labelled: str) -> float:
    return float(_values(derive(labelled)[1], np.zeros(1))[0])


def _flaw(nodes: list[Node]) -> str | None:
    near = _SURVEY[np.abs(_SURVEY) <= _FINITE_WITHIN]
    near = near[np.argsort(np.abs(near))]
    for order, node in enumerate(nodes):
        if len(bad := near[~np.isfinite(_values(node, near))]):
            return (
                f"{'a derivative' if order else 'the value'} is not finite at u = {bad[0]:.3g}. "
                "Give it a value for every u, as with where(u > 0, ..., 0)."
            )
    for order in (0, 1):
        if (place := _jump(nodes[order], nodes[order + 1])) is not None:
            return (
                f"the activation{('', '’s slope')[order]} jumps at u = {place:.3g}. The cost and "
                "the error estimate can't see a jump, so it needs a continuous slope. Smooth it, "
                "or use activation=relu."
            )
    if not _values(nodes[2], near).any():
        return "the activation is a straight line, and so would the networks be. Give it a bend."
    return None


def _jump(function: Node, slope: Node) -> float | None:
    """Where a function jumps. Each cell is halved towards the change that `slope` can't explain."""
    left, right = _SURVEY[:-1], _SURVEY[1:]
    with np.errstate(all="ignore"):
        for _ in range(_HALVINGS):
            points = np.linspace(left, right, 5)
            values, slopes = _values(function, points), _values(slope, points)
            simpson = (slopes[:-1:2] + 4 * slopes[1::2] + slopes[2::2]) * (right - left) / 12
            unexplained = np.abs(np.diff(values[::2], axis=0) - simpson)
            first = unexplained[0] > unexplained[1]
            left, right = np.where(first, left, points[2]), np.where(first, points[2], right)
        size = 1 + np.abs(values[0]) + np.abs(slopes[0])
        step = unexplained.max(axis=0)
        places = left[np.isfinite(step) & (step > 1e-9 * size)]  # an overflow is no jump
    return round(float(min(places, key=abs)), 6) + 0.0 if len(places) else None


def _values(node: Node, u: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.broadcast_to(evaluate([node], {U: u})[0], u.shape)
