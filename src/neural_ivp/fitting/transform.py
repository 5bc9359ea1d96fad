"""The coordinates in which a fit takes its steps."""

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.problem.variation import Variation


class Transform:
    """Coordinates u = asinh(value / knee), in which a step of 1 is a large one for any quantity.

    They are logarithmic in a constant, so that 1e8 is no harder than 1, and a product of constants
    is a sum. Unlike a logarithm they pass through zero.
    """

    def __init__(self, variation: Variation) -> None:
        constant = np.array([q.component is None for q in variation.quantities], bool)
        self._knees = variation.scales / np.where(constant & (variation.values != 0), 8, 2)
        self.guess = np.arcsinh(variation.values / self._knees)

    def values(self, u: Array) -> Array:
        return np.asarray(self._knees * np.sinh(u))

    def slopes(self, u: Array) -> Array:
        """d value / du"""
        return np.asarray(self._knees * np.cosh(u))
