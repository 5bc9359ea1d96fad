"""The random choices that make up one problem."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

T = TypeVar("T")


class Draw:
    """A seeded source of numbers, and the parameters that have been named so far."""

    def __init__(self, *seed: int) -> None:
        self.generator = np.random.default_rng(seed)
        self.parameters: dict[str, float | str] = {}
        self._names_numbers = self.chance(0.5)

    def __call__(self, value: float) -> str:
        """A number as a formula writes it: half of all problems name it, and half spell it out."""
        if self._names_numbers:
            return self.named(float(value))
        return f"({float(value)!r})"

    def named(self, value: float | str) -> str:
        name = f"p{len(self.parameters)}"
        self.parameters[name] = value
        return name

    def chance(self, probability: float) -> bool:
        return bool(self.generator.random() < probability)

    def uniform(self, low: float, high: float) -> float:
        return float(self.generator.uniform(low, high))

    def size(self, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def signed(self, low: float, high: float) -> float:
        return self.pick((-1, 1)) * self.size(low, high)

    def whole(self, low: int, high: int) -> int:
        """Both ends are included."""
        return int(self.generator.integers(low, high + 1))

    def pick(self, options: Sequence[T]) -> T:
        return options[self.whole(0, len(options) - 1)]

    def span(self, low: float, high: float) -> float:
        """A multiple of 1/64, so that a far origin can be added to it exactly."""
        return math.ceil(64 * self.uniform(low, high)) / 64

    def place(self, span: float) -> float:
        """A time in (0, span): anywhere, or close to an end or to where halving puts an edge."""
        near = span * self.size(1e-7, 1e-2)
        edge = span * self.whole(1, 7) / 8 + self.pick((-near, 0, near))
        return self.pick((near, span - near, edge, *self.generator.uniform(0, span, 2).tolist()))
