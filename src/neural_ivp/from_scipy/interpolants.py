"""np.interp and SciPy's one-dimensional interpolants, as tables under a problem's `inputs`.

Each is a polynomial between its breakpoints. What it does at a jump and past its ends is found by
calling it, since every class has its own options for that.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, NoReturn

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.from_scipy.terms import Form, Table, apply
from neural_ivp.from_scipy.tracers import (
    Scalar,
    elementwise,
    is_traced,
    objects,
    refuse,
    settled,
    traced,
)
from neural_ivp.from_scipy.ufuncs import Operand, as_number

CLASSES = ("interp1d", "PPoly", "BPoly", "BSpline", "UnivariateSpline")
"""Of scipy.interpolate. CubicSpline, PchipInterpolator and the like are kinds of PPoly."""

_FAR = 1e100  # where a table ends, if its function doesn't
_PLACES = np.array([[0.3], [0.7]])  # in each piece, at which the function is called
_ALIKE = 1e-11  # of the largest value

Function = Callable[[Array], Array]


class _Pieces(NamedTuple):
    """Between edges i and i + 1, the polynomial `coefficients[:, i]` in x - origins[i]."""

    edges: Array
    origins: Array
    coefficients: Array  # the highest power first

    def at(self, x: Array, piece: Any) -> Array:
        return np.asarray(np.polyval(self.coefficients[:, piece], x - self.origins[piece]))

    @property
    def inside(self) -> Array:
        return self.edges[:-1] + _PLACES * np.diff(self.edges)


def interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    """np.interp. A repeated knot is a jump."""
    if is_traced([xp, fp, period]):
        refuse("np.interp's table depends on t or y. Only its first argument may.")
    xp, fp = np.asarray(settled(xp), dtype=float), np.asarray(settled(fp))
    if is_traced([left, right]):
        value = interp(x, xp, fp, period=period)
        value = value if left is None else np.where(x < xp[0], left, value)
        return value if right is None else np.where(x > xp[-1], right, value)
    if not is_traced(x):
        return np.interp(settled(x), xp, fp, left, right, period)
    knots, values = xp, fp
    if period is not None:
        order = np.argsort(xp % period)
        knots, values = (xp % period)[order], fp[order]
        knots, values = np.append(knots, knots[0] + abs(period)), np.append(values, values[0])
    if (np.diff(knots) < 0).any() or knots[0] == knots[-1]:
        refuse("np.interp's knots must increase, or NumPy's own result means nothing. Sort them.")
    return _trace(x, lambda at: np.interp(at, xp, fp, left, right, period), [_lines(knots, values)])


def interpolate(original: Any, interpolant: Any, x: Any, *args: Any, **options: Any) -> Any:
    """In place of the `__call__` of one of `CLASSES`."""
    if not is_traced(x):
        return original(interpolant, settled(x), *args, **options)
    axis = getattr(interpolant, "axis", 0)

    def call(at: Array) -> Array:
        return np.moveaxis(original(interpolant, at, *args, **options), axis, 0)

    order = options.get("nu", args[0] if args else 0)
    candidates = list(_candidates(interpolant, order))
    result = np.empty((*np.shape(x), *candidates[0].coefficients.shape[2:]), object)
    for column in np.ndindex(result.shape[np.ndim(x) :]):
        own = (..., *column)
        columns = [each._replace(coefficients=each.coefficients[own]) for each in candidates]
        result[own] = objects(_trace(x, lambda at: call(at)[own], columns))  # noqa: B023
    if not result.ndim:
        return result.item()
    return traced(np.moveaxis(result, range(np.ndim(x)), range(axis, axis + np.ndim(x))))


def _candidates(interpolant: Any, order: int) -> Iterator[_Pieces]:
    """What its derivative of this order may be. Only private attributes tell an interp1d's kind."""
    from scipy import interpolate as classes

    if isinstance(interpolant, classes.interp1d):
        knots, values = interpolant.x.astype(float), np.moveaxis(interpolant.y, interpolant.axis, 0)
        wide = np.diff(knots) > 0
        yield _lines(knots, values)
        for steps in (values[:-1], values[1:]):
            yield _Pieces(np.unique(knots), knots[:-1][wide], steps[None, wide])
        halves = np.r_[knots[0], knots[:-1] / 2 + knots[1:] / 2, knots[-1]]
        yield _Pieces(halves, halves[:-1], values[None])
        for degree in range(2, min(len(knots), 6) if wide.all() else 0):
            spline = classes.make_interp_spline(knots, values, degree, check_finite=False)
            yield from _candidates(spline, 0)
        return
    if isinstance(interpolant, classes.UnivariateSpline):
        edges = interpolant.get_knots()
        degree = len(interpolant.get_coeffs()) - len(edges) + 1
    elif isinstance(interpolant, classes.BSpline):
        degree = interpolant.k
        edges = interpolant.t[degree : len(interpolant.t) - degree]
    else:
        edges, degree = interpolant.x, len(interpolant.c) - 1
    edges, axis = np.unique(edges), getattr(interpolant, "axis", 0)
    taylor = [
        np.moveaxis(interpolant(edges[:-1], order + power), axis, 0) / math.factorial(power)
        for power in range(max(degree - order, 0), -1, -1)
    ]
    yield _Pieces(edges, edges[:-1], np.array(taylor))


def _lines(knots: Array, values: Array) -> _Pieces:
    wide = np.diff(knots) > 0
    slopes = (np.diff(values, axis=0)[wide].T / np.diff(knots)[wide]).T
    return _Pieces(np.unique(knots), knots[:-1][wide], np.array([slopes, values[:-1][wide]]))


def _trace(x: Any, function: Function, candidates: list[_Pieces]) -> Any:
    """`function`, which is one of the candidates between their ends, at the traced `x`."""
    if np.iscomplexobj(candidates[0].coefficients):
        _refuse("has complex values. Make one for the real parts and one for the imaginary parts")
    if not np.isfinite(candidates[0].coefficients).all():
        _refuse("has values that aren't finite. Leave those rows out")
    for pieces in candidates:
        inside = pieces.inside.ravel()
        values = function(inside)
        size = np.abs(values).max()
        if _alike(values, pieces.at(pieces.inside, slice(None)).ravel(), size):
            break
    else:
        _refuse("is no piecewise polynomial in float64. Give it float64 data, or use CubicSpline")
    length, whole = np.ptp(pieces.edges), pieces
    for end, outside in ((0, inside - length), (-1, inside + length)):
        try:
            found = function(outside)
        except ValueError:  # the run ends where the table does
            continue
        if np.isnan(found).all():
            continue
        coefficients = pieces.coefficients[:, end].copy()
        if (found == found[0]).all() and np.isfinite(found[0]):
            coefficients[:-1], coefficients[-1] = 0, found[0]
        elif not _alike(found, pieces.at(outside, end), np.abs(found).max()):
            if _alike(function(inside - length), values, size):
                return _periodic(x, pieces)
            _refuse("has no formula past its ends. Give it a finite fill_value")
        whole = _extended(whole, end, pieces.origins[end], coefficients)
    return _look_up(x, _with_sides(whole, function, pieces.edges, size))


def _periodic(x: Any, pieces: _Pieces) -> Any:
    """The end pieces go on, or the solver would take the end of a period for that of the table."""
    low, high = pieces.edges[[0, -1]]
    edges = np.r_[2 * low - high, pieces.edges[1:-1], 2 * high - low]
    return _look_up(low + (x - low) % (high - low), pieces._replace(edges=edges))


def _alike(a: Array, b: Array, size: Any) -> bool:
    return bool((np.abs(a - b) <= _ALIKE * size).all())


def _refuse(cause: str) -> NoReturn:
    refuse(f"the interpolant {cause}.")


def _extended(pieces: _Pieces, end: int, origin: float, coefficients: Array) -> _Pieces:
    """With one more piece, from the first edge (`end` 0) or the last (-1) outwards."""
    place = len(pieces.origins) if end else 0
    return _Pieces(
        np.append(pieces.edges, _FAR) if end else np.append(-_FAR, pieces.edges),
        np.insert(pieces.origins, place, origin),
        np.insert(pieces.coefficients, place, coefficients, axis=1),
    )


def _with_sides(pieces: _Pieces, function: Function, knots: Array, size: float) -> _Pieces:
    """Give the function's own value exactly at each jump, where a run may start or rest."""
    after = np.searchsorted(pieces.edges, knots).clip(max=len(pieces.origins) - 1)
    values = function(knots)
    odd = np.abs(pieces.at(knots, after) - values) > _ALIKE * size
    knots, values = knots[odd], values[odd]
    constants = np.zeros((len(pieces.coefficients), len(knots)))
    constants[-1] = values
    # Each such knot begins a constant piece that holds no other number.
    places = np.searchsorted(pieces.edges, knots)
    edges = pieces.edges.copy()
    edges[places] = np.nextafter(knots, np.inf)
    return _Pieces(
        np.insert(edges, places, knots),
        np.insert(pieces.origins, places, knots),
        np.insert(pieces.coefficients, places, constants, axis=1),
    )


def _look_up(x: Any, pieces: _Pieces) -> Any:
    """One table serves a broken line. Otherwise each coefficient is a table of steps."""
    edges, origins, coefficients = pieces

    def table(values: Array, interpolation: str = "previous") -> Any:
        if interpolation == "previous":
            values = np.append(values, values[-1])
        own = Table(edges.astype(float).tobytes(), values.astype(float).tobytes(), interpolation)

        def rule(at: Operand) -> Scalar:
            return Scalar(apply(Form("{table}({})"), as_number(at), table=own))

        return elementwise(rule, x)

    if len(coefficients) == 2 and not coefficients[0, np.diff(edges) > _FAR / 2].any():
        starts, ends = (pieces.at(each, slice(None)) for each in (edges[:-1], edges[1:]))
        if _alike(ends[:-1], starts[1:], 1e-3 * (np.abs(starts[:-1]) + np.abs(starts[1:]))):
            return table(np.append(starts, ends[-1]), "linear")
    value, *others = map(table, coefficients)
    for coefficient in others:
        value = value * np.subtract(x, table(origins)) + coefficient
    return value
