"""The coordinates in which a fit takes its steps."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from neural_ivp._arrays import Array
from neural_ivp.problem.variation import Variation


@dataclass(frozen=True, eq=False)
class Transform:
    """Coordinates u = asinh(value / knee), in which a step of 1 is a large one for any quantity.

    They are logarithmic in a constant, so that 1e8 is no harder than 1, and a product of constants
    is a sum. Unlike a logarithm they pass through zero.
    """

    knees: Array
    guess: Array  # in u
    constants: NDArray[np.bool_]  # true for a parameter, false for an initial value

    @classmethod
    def of(cls, variation: Variation) -> "Transform":
        constants = np.array([q.component is None for q in variation.quantities], bool)
        knees = variation.scales / np.where(constants & (variation.values != 0), 8, 2)
        return cls(knees, np.arcsinh(variation.values / knees), constants)

    def rescaled(self, factors: Array) -> "Transform":
        """The transform for guesses that are larger by these factors."""
        return replace(self, knees=self.knees * factors)

    def centred(self, values: Array) -> "Transform":
        """The transform for these guesses."""
        knees = np.where(self.constants & (values != 0), np.abs(values) / 8, self.knees)
        return replace(self, knees=knees, guess=np.arcsinh(values / knees))

    def with_initial_scales(self, scales: Array) -> "Transform":
        """The same guesses, with other typical sizes for the initial values, where finite."""
        values = self.values(self.guess)
        keep = self.constants | ~np.isfinite(scales)
        knees = np.where(keep, self.knees, np.maximum(scales, np.abs(values)) / 2)
        return replace(self, knees=knees, guess=np.arcsinh(values / knees))

    def values(self, u: Array) -> Array:
        return np.asarray(self.knees * np.sinh(u))

    def coordinates(self, values: Array) -> Array:
        return np.asarray(np.arcsinh(values / self.knees))

    def slopes(self, u: Array) -> Array:
        """d value / du"""
        return np.asarray(self.knees * np.cosh(u))
