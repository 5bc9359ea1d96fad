"""The values of constant formulas, to nearly all their digits even where terms cancel.

A running bound finds the few that float64 gets wrong, and those are worked out again in mpmath.
"""

import random
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from neural_ivp.expressions.graph import Node, Variable, walk
from neural_ivp.expressions.operations import UNIT, compute
from neural_ivp.expressions.substitution import compute_node

_SUSPECT = 256 * UNIT  # a bound on the relative error; the error itself is typically a tenth
_BITS = 2400  # enough for a sum of any two floats
_SHAKES = 3
_IN_MPMATH = {
    "add": "fadd",
    "multiply": "fmul",
    "divide": "fdiv",
    "sinc": "sincpi",
    "round": "nint",
}


@np.errstate(all="ignore")
def evaluate_precisely(roots: Sequence[Node], values: Mapping[Variable, Any]) -> list[Any]:
    """Like `evaluate`. A symbol's value is a number, or an array with one for each member."""
    known: dict[Node, Any] = {}
    bounds: dict[Node, Any] = {}
    for node in walk(roots):
        if not node.args:
            known[node] = np.float64(values[node.value] if node.op == "symbol" else node.value)
            continue
        operation, args = node.operation, [known[arg] for arg in node.args]
        known[node] = w = (
            compute_node(node, args) if node.constant is None else np.float64(node.constant)
        )
        bound = operation.rounding * UNIT * abs(w)
        for rate, arg in zip(operation.rates, node.args, strict=True):
            if rate and arg in bounds:
                bound = bound + abs(rate(compute, w, *args, bounds[arg]))
        bounds[node] = bound
    found = [known[root] for root in roots]
    for index, root in enumerate(roots):
        if root in bounds and not (sound := bounds[root] <= _SUSPECT * abs(found[index])).all():
            mended = np.array(found[index])
            for member in map(tuple, np.argwhere(~sound & np.isfinite(mended))):
                mended[member] = _mend(root, known, member)
            found[index] = mended[()]
    return found


def _mend(root: Node, known: Mapping[Node, Any], member: tuple[int, ...]) -> float:
    """The exact value, unless the rounding of the formula's own numbers explains the difference.

    So 1 - 0.3 - 0.7 stays zero, although the floats nearest to those numbers leave 6e-17.
    """
    import mpmath

    nodes, generator = walk([root]), random.Random(0)
    floats = {n: float(known[n][member] if known[n].ndim else known[n]) for n in nodes}

    def shaken(value: float, by: float) -> Any:
        is_short = np.float32(np.frexp(value)[0]) == np.frexp(value)[0]  # as 3 and 0.25 are
        return value * (1 + mpmath.mpf(0 if is_short else by * generator.uniform(-1, 1)))

    def value(shake: float) -> Any:
        exact: dict[Node, Any] = {}
        for node in nodes:
            args = [exact[arg] for arg in node.args]
            if not args:
                exact[node] = shaken(floats[node], shake)
            elif node.op == "where":
                exact[node] = args[1] if floats[node.args[0]] > 0 else args[2]
            else:
                exact[node] = _apply(mpmath, node.op, args, floats[node])
        return exact[root]

    with mpmath.workprec(_BITS):
        true = value(0.0)
        spread = max(abs(value(2 * UNIT) - true) for _ in range(_SHAKES))
        return float(true) if abs(true - floats[root]) > 8 * spread else floats[root]


def _apply(mpmath: Any, op: str, args: Sequence[Any], otherwise: float) -> Any:
    """Float64's value stands where it overflowed, and at the edge of a function's domain."""
    if np.isfinite(otherwise):
        try:
            exact = getattr(mpmath, _IN_MPMATH.get(op, op))(*args)
        except (ArithmeticError, ValueError, mpmath.libmp.NoConvergence):
            exact = None
        if isinstance(exact, mpmath.mpf) and mpmath.isfinite(exact):
            return exact
    return mpmath.mpf(otherwise)
