"""The matrices that take a window's force to output layers, and those to its state.

A window runs over u ∈ [0, 2], at t = start + τu. τ is negative if it is solved backwards. Every
combination used here vanishes at u = 0, so the initial values are built in, and the cost that is
left is the equations' alone.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.solvers.windows.basis import Basis


@dataclass(frozen=True)
class Projection:
    """For the coordinates of one order. Matrices act from the right, on a last axis.

    With order 2, the first coefficient is τ times the initial velocity: its combination is the
    line u. The other coefficients are τᵏ · force @ `fit`, the least cost at a fixed force.
    """

    fit: Any  # (cost's points, coefficients that are fitted)
    sweep: Any  # `fit`, then on to q and dq/du at the cost's points: (order, points, points)
    line: Any  # the line's value and slope there: (2, points)
    jets: Array  # q and its derivatives by u at `Basis.s`: (3, coefficients, points)
    to_layer: Array  # (coefficients, width + 1)
    ends: Array  # the features at u = 0 and 2, then their slopes there: (width + 1, 4)

    def converted(self, convert: Callable[[Array], Any]) -> "Projection":
        """With the matrices that a step needs in another array library."""
        return replace(self, **{k: convert(getattr(self, k)) for k in ("fit", "sweep", "line")})


def features_along(basis: Basis, u: Array, direction: int) -> Array:
    """`Basis.features`, by the distance u from the window's start."""
    return basis.features(direction * (u - 1)) * direction ** np.arange(3)[:, None, None]


@lru_cache(maxsize=32)
def projection(basis: Basis, order: int, direction: int) -> Projection:
    features = features_along(basis, basis.s + 1, direction)
    layers = basis.combinations(order)[:, 1:].copy()
    root = np.sqrt(basis.weights)[:, None]
    if order == 2:
        slopes = features[1, 0] @ layers
        layers[:, 0] /= slopes[0] or 1.0
        layers[:, 1:] -= layers[:, :1] * slopes[1:]
    curves = layers[:, order - 1 :]
    fit = (np.linalg.pinv(root * (features[order, 1::2] @ curves)) * root.T).T
    if order == 2:  # take from the line what little curvature the others can cancel
        layers[:, 0] -= curves @ (features[2, 1::2] @ layers[:, 0] @ fit)
    layers[-1] -= features[0, 0] @ layers
    jets = np.ascontiguousarray((features @ layers).swapaxes(1, 2))
    return Projection(
        fit=np.ascontiguousarray(fit),
        sweep=fit @ jets[:order, order - 1 :, 1::2],
        line=jets[:2, 0, 1::2].copy(),
        jets=jets,
        to_layer=layers.T.copy(),
        ends=features[:2, [0, -1]].reshape(4, -1).T.copy(),
    )
