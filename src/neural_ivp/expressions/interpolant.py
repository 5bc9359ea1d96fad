"""A table of values as a function: a piecewise polynomial whose knots are breakpoints."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from neural_ivp._arrays import Array
from neural_ivp.expressions.discs import Disc
from neural_ivp.expressions.graph import ZERO, Node, call
from neural_ivp.expressions.operations import Operation, staircase


class Interpolant:
    """Piece i lies between knots i and i + 1. Pieces -1 and len(knots) - 1 lie outside the table,
    and continue the polynomials at its ends.
    """

    def __init__(self, name: str, knots: ArrayLike, values: ArrayLike, interpolation: str) -> None:
        """`interpolation` is linear, previous or cubic (not-a-knot). The knots must increase."""
        self._knots, values = np.array(knots, float), np.array(values, float)
        if interpolation == "previous":  # the last row holds at its own knot alone
            self._knots = np.append(self._knots, np.nextafter(self._knots[-1], np.inf))
            values = np.append(values, values[-1])
        self._edges = np.concatenate([[-np.inf], self._knots, [np.inf]])
        # The last knot itself still lies inside.
        self._starts = np.append(self._knots[:-1], np.nextafter(self._knots[-1], np.inf))
        self._piece = Operation(
            "piece",
            self._find,
            (None,),
            staircase(self._find),
            self._find_tensor,
            rounding=0,
            breaks=self._breaks,
            label=name,
        )
        coefficients = _coefficients(self._knots, values, interpolation)
        self._lookup = self._polynomial(coefficients, name, jumps=len(coefficients) == 1)
        self._knot = self._polynomial(self._knots[None, :-1], f"{name}_knot", jumps=False)

    def __call__(self, argument: Node) -> Node:
        piece = call(self._piece, argument)
        return call(self._lookup, argument - call(self._knot, ZERO, piece), piece)

    def _find(self, x: Array) -> Any:
        return np.searchsorted(self._starts, x, side="right") - 1.0

    def _find_tensor(self, torch: Any, x: Any) -> Any:
        found = torch.searchsorted(x.new_tensor(self._starts), x.detach().contiguous(), right=True)
        return found.to(x.dtype) - 1

    def _breaks(self, piece: Array) -> tuple[Array, Array]:
        index = np.asarray(piece).astype(np.intp)
        return self._edges.take(index + 1, mode="clip"), self._edges.take(index + 2, mode="clip")

    def _polynomial(self, coefficients: Array, label: str, jumps: bool) -> Operation:
        """The operation (distance from the knot, piece) for coefficients (degree + 1, pieces)."""
        degree, last = len(coefficients) - 1, coefficients.shape[1] - 1
        coefficients = np.ascontiguousarray(coefficients)
        first, largest = coefficients[0], _horner(np.abs(coefficients), np.diff(self._knots)).max()

        def local(piece: Array) -> Array:
            return coefficients.take(np.asarray(piece).astype(np.intp), axis=1, mode="clip")

        def value(x: Array, piece: Any) -> Array:
            if getattr(piece, "size", 0) == 1 and 0 <= (index := piece.item()) <= last:
                return (
                    _horner(coefficients[:, int(index)].tolist(), x)
                    if degree
                    else first[int(index)]
                )
            return _horner(local(piece), x)

        def tensor(torch: Any, x: Any, piece: Any) -> Any:
            return _horner(x.new_tensor(coefficients)[:, piece.long().clamp(0, last)], x)

        def radius(w: Array, x: Disc, piece: Disc) -> Array:
            mid, *others = local(piece.mid)
            spread = np.zeros_like(w)
            for coefficient in others:
                spread = np.abs(mid) * x.radius + spread * x.high
                mid = mid * x.mid + coefficient
            return np.where(piece.radius == 0, spread, 2 * largest)

        rate = None
        if degree:
            powers = np.arange(degree, 0, -1)[:, None]
            slope = self._polynomial(coefficients[:-1] * powers, label + "'", jumps=degree == 1)

            def rate(f: Any, w: Any, x: Any, piece: Any, dx: Any) -> Any:
                return f(slope, x, piece) * dx

        return Operation(
            "lookup",
            value,
            (rate, None),
            radius,
            tensor,
            rounding=4 * degree,
            backward=0,
            jumps=jumps,
            degree=degree,
            label=label,
        )


def _horner(coefficients: Any, x: Any) -> Any:
    result = coefficients[0]
    for coefficient in coefficients[1:]:
        result = result * x + coefficient
    return result


def _coefficients(knots: Array, values: Array, interpolation: str) -> Array:
    if interpolation == "previous":
        return values[None, :-1]
    if interpolation == "linear":
        return np.array([np.diff(values) / np.diff(knots), values[:-1]])
    from scipy.interpolate import CubicSpline

    return CubicSpline(knots, values).c
