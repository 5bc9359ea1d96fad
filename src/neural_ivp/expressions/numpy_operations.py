"""What each operation of an expression graph does to NumPy arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Functions that NumPy and torch know by the same name.
SHARED = (
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
    *("exp", "expm1", "log", "log1p", "sqrt"),
)


def _erf(x: ArrayLike) -> NDArray:
    from scipy.special import erf

    return erf(x)


def _stack(entries: tuple[ArrayLike, ...]) -> NDArray:
    """Stack along a new last axis, broadcasting."""
    shapes = {getattr(entry, "shape", ()) for entry in entries} - {()}
    batch = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    stacked = np.empty((*batch, len(entries)))
    for i, entry in enumerate(entries):
        stacked[..., i] = entry
    return stacked


def inverse(*entries: ArrayLike) -> NDArray:
    """Invert the matrix with these entries, row by row, at each point. NaN where it is singular."""
    n = round(len(entries) ** 0.5)
    flat = _stack(entries)
    matrix = flat.reshape(*flat.shape[:-1], n, n)
    try:
        return np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        regular = np.isfinite(np.linalg.slogdet(matrix).logabsdet)[..., None, None]
        return np.where(regular, np.linalg.inv(np.where(regular, matrix, np.eye(n))), np.nan)


def _apply(matrix: NDArray, *vector: ArrayLike) -> NDArray:
    return np.einsum("...ij,...j->i...", matrix, _stack(vector))


OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in SHARED},
    "add": np.add,
    "multiply": np.multiply,
    "divide": np.divide,
    "power": np.power,
    "sech": lambda x: 1 / np.cosh(x),
    "erf": _erf,
    "select": np.where,
    "where": lambda g, a, b: np.where(g > 0, a, b),
    "inverse": inverse,
    "apply": _apply,
    "item": lambda vector, index: vector[int(index)],
}
