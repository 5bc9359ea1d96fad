"""Small linear systems, one at each point. A matrix is its entries row by row: (n², *batch)."""

import math
from typing import Any

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.expressions.discs import Disc


def stack(*entries: Any) -> Array:
    """Stack along a new first axis, broadcasting."""
    shapes = {getattr(entry, "shape", ()) for entry in entries} - {()}
    batch = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    stacked = np.empty((len(entries), *batch))
    for i, entry in enumerate(entries):
        stacked[i] = entry
    return stacked


def _square(entries: Any) -> Any:
    n = math.isqrt(len(entries))
    return entries.reshape(n, n, *entries.shape[1:])


def inverse(entries: Array) -> Array:
    """NaN where the matrix is singular."""
    if len(entries) == 4:
        determinant = entries[0] * entries[3] - entries[1] * entries[2]
        size = np.abs(determinant)
        if size.size and size.min() > 1e-290 and size.max() < 1e290:
            inverted = entries[[3, 1, 2, 0]] / determinant
            inverted[1:3] *= -1
            return inverted
    matrix = _square(entries).T  # the inverse of the transpose is the transpose of the inverse
    try:
        inverted = np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        regular = np.isfinite(np.linalg.slogdet(matrix).logabsdet)[..., None, None]
        inverted = np.linalg.inv(np.where(regular, matrix, np.eye(matrix.shape[-1])))
        inverted = np.where(regular, inverted, np.nan)
    return inverted.T.reshape(entries.shape)


def apply(matrix: Any, vectors: Any, library: Any = np) -> Any:
    """Multiply each of several vectors, which lie end to end along the first axis."""
    matrix, count = _square(matrix), len(vectors)
    vectors = vectors.reshape(count // len(matrix), len(matrix), *vectors.shape[1:])
    products = library.einsum("ij...,cj...->ci...", matrix, vectors)
    return products.reshape(count, *products.shape[2:])


def _times(a: Array, b: Array) -> Array:
    product = np.einsum("ij...,jk...->ik...", _square(a), _square(b))
    return product.reshape(len(a), *product.shape[2:])


def inverse_rate(f: Any, w: Array, matrix: Array, change: Array) -> Array:
    return -_times(_times(w, change), w)


def inverse_radius(w: Array, matrix: Disc) -> Array:
    """Sum the Neumann series in |M⁻¹| R. It converges if (1 - |M⁻¹| R)⁻¹ has positive row sums."""
    size = np.abs(w)
    ratio = _times(size, matrix.radius)
    series = inverse(np.eye(math.isqrt(len(w))).reshape(-1, 1) - ratio)
    converges = (_square(series).sum(axis=1) > 0).all(axis=0)
    return np.where(converges, np.abs(_times(series, _times(ratio, size))), np.inf)


def apply_radius(w: Array, matrix: Disc, vectors: Disc) -> Array:
    return apply(np.abs(matrix.mid), vectors.radius) + apply(matrix.radius, vectors.high)


def torch_inverse(torch: Any, entries: Any) -> Any:
    inverted, info = torch.linalg.inv_ex(_square(entries).movedim((0, 1), (-2, -1)))
    inverted = torch.where((info == 0)[..., None, None], inverted, torch.nan)
    return inverted.flatten(-2).movedim(-1, 0)
