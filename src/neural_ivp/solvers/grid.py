"""The time grid: the only batch there is."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from neural_ivp._arrays import Array


@dataclass(frozen=True)
class TimeGrid:
    """N_T + 1 points of [0, 1], to be stretched over the interval or over a window."""

    fractions: Array
    weights: Array  # of the cost's norm; on a uniform grid they are the paper's, all 1/N_T
    quadrature: Array  # for integrals, such as the action

    @classmethod
    def build(cls, spacing: str, steps: int) -> "TimeGrid":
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
    weights: Array = scipy.fft.dct(moments, type=1) / steps
    weights[[0, -1]] /= 2
    return weights
