"""The one cost: a weighted sum of squared residuals.

    C = Σ_i λ_i⁻² [α_i τ⁴ ‖q̈_i − f_i‖² + β_i τ² (q̇_i(t₀) − v_i)² + γ_i (q_i(t₀) − s_i)²]

with ‖g‖² = Σ_n w_n g(t_n)²/τ, for the grid's weights w_n. A first-order coordinate has
α_i τ² ‖q̇_i − f_i‖², and no velocity term.
"""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from torch import Tensor

from neural_ivp._arrays import Array
from neural_ivp.config.settings import CostSettings
from neural_ivp.problem import Problem
from neural_ivp.problem.layout import Layout

A = TypeVar("A", Array, Tensor)


@dataclass(frozen=True)
class Cost(Generic[A]):
    """The square root of each residual's weight, as NumPy arrays or as tensors."""

    equation: A  # (coordinates, points)
    initial: A  # (state,)

    def rows(self, equation: A, initial: A) -> tuple[A, A]:
        """Weigh residuals of shapes (coordinates, members, points) and (state, members)."""
        return self.equation[:, None] * equation, self.initial[:, None] * initial

    def __call__(self, equation: A, initial: A) -> Any:
        """The cost, summed over the members of an ensemble."""
        first, second = self.rows(equation, initial)
        return (first * first).sum() + (second * second).sum()


class Weighting:
    """α, β and γ for each coordinate, from which a `Cost` follows at any scales."""

    def __init__(self, problem: Problem, settings: CostSettings) -> None:
        def each(weight: float | dict[str, float]) -> Array:
            if isinstance(weight, dict):
                return np.sqrt([weight.get(name, 1.0) for name in problem.coordinates])
            return np.full(len(problem.coordinates), np.sqrt(weight))

        self.layout = Layout(problem.orders)
        self._equation = each(settings.alpha)
        self._initial = np.concatenate(
            (each(settings.gamma), each(settings.beta)[self.layout.second])
        )

    def cost(self, tau: float, lengths: Array, weights: Array) -> Cost[Array]:
        """`weights` are the w_n, in units of time: (points,) or (coordinates, points)."""
        layout = self.layout
        equation = self._equation * tau**layout.orders / lengths
        initial = self._initial * tau**layout.derivative / lengths[layout.coordinate]
        return Cost(equation[:, None] * np.sqrt(weights / tau), initial)


def residual_vector(cost: Cost[Array], equation: Array, initial: Array) -> Array:
    """The vector whose squared length is the cost, from (coordinates, points) and (state,)."""
    return np.concatenate(((cost.equation * equation).ravel(), cost.initial * initial))


def residual_jacobian(
    cost: Cost[Array], layout: Layout, force_jacobian: Array, tangents: Array, at_start: Array
) -> Array:
    """The derivative of `residual_vector` by the unknowns, which are ordered by coordinate.

    `tangents` (3, coordinates, points, unknowns) holds the derivatives of q, q̇ and q̈ by each
    coordinate's own unknowns, and `at_start` (3, coordinates, unknowns) the same at t₀.
    """
    _, count, points, unknowns = tangents.shape
    state = len(layout.coordinate)
    matrix = np.zeros((count * points + state, count, unknowns))
    blocks = matrix[:-state].reshape(count, points, count, unknowns).transpose(0, 2, 1, 3)
    coupling = (force_jacobian * -cost.equation[:, None])[..., None]
    np.multiply(coupling[:, :count], tangents[0], out=blocks)
    if force_jacobian[:, count:].any():
        blocks[:, layout.second] += coupling[:, count:] * tangents[1, layout.second]
    blocks[layout.every, layout.every] += cost.equation[..., None] * layout.highest(tangents)
    initial = cost.initial[:, None] * layout.state(at_start)
    matrix[count * points + np.arange(state), layout.coordinate] = initial
    return matrix.reshape(len(matrix), -1)
