"""The time grid: the only batch there is."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from neural_ivp._arrays import Array


@dataclass(frozen=True)
class TimeGrid:
    """N_T + 1 points of [0, 1], to be stretched over the interval or over a window."""

    fractions: Array
    weights: Array  # of the cost's norm; on a uniform grid they are the paper's, all 1/N_T
    quadrature: Array  # for integrals, such as the action

    @classmethod
    @lru_cache(maxsize=8)
    def build(cls, spacing: str, steps: int) -> "TimeGrid":
        """Runs share the result, so its arrays must not be changed."""
        fractions = np.arange(steps + 1) / steps
        if spacing == "uniform":
            return cls(fractions, np.full(steps + 1, 1 / steps), _simpson(steps))
        weights = _clenshaw_curtis(steps)
        return cls(np.sin(np.pi / 2 * fractions) ** 2, weights, weights)


def _simpson(steps: int) -> Array:
    """Simpson's rule, which ends with the three-eighths rule where `steps` is odd."""
    if steps == 1:
        return np.array([0.5, 0.5])
    weights = np.zeros(steps + 1)
    even = steps - 3 * (steps % 2)
    for offset, weight in enumerate((1 / 3, 4 / 3, 1 / 3)):
        weights[offset : even + offset : 2] += weight
    if steps % 2:
        weights[even:] += np.array([1, 3, 3, 1]) * 3 / 8
    return weights / steps


def _clenshaw_curtis(steps: int) -> Array:
    moments = np.zeros(steps + 1)
    moments[::2] = 1 / (1 - np.arange(0, steps + 1, 2) ** 2)
    weights: Array = np.fft.rfft(np.append(moments, moments[-2:0:-1])).real / steps  # a DCT-I
    weights[[0, -1]] /= 2
    return weights
