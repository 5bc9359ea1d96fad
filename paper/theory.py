"""Closed forms that the linear networks are compared with."""

import numpy as np

from neural_ivp._arrays import Array


def harmonic_line(s0: float, v0: float, duration: Array) -> tuple[Array, Array]:
    """The w and b of least cost for the harmonic oscillator, in the limit N_T → ∞."""
    denominator = np.polyval([1, 4, 0, 12, 12], duration)
    w = np.polyval([-6 * s0, 12 * v0, 12 * v0], duration) / denominator
    b = np.polyval([4 * s0, -6 * v0, 0, 12 * s0], duration) / denominator
    return w, b
