"""A problem's boundary values: a state at one time, or positions at both ends."""

from dataclasses import dataclass
from typing import Literal

Task = Literal["initial", "endpoints", "fit", "batch"]


@dataclass(frozen=True)
class Boundary:
    """The state at `time`, but for its `free` components, which `final` determines instead.

    An initial value problem has none of either. Between two endpoints the velocities are free, and
    `state` holds those of the straight line.

    Attributes:
        state: All positions, then the velocities of the second-order coordinates.
        free: Indices into `state`.
        final: The first components of the state at the interval's end, as many as are free.
    """

    time: float
    state: tuple[float, ...]
    free: tuple[int, ...] = ()
    final: tuple[float, ...] = ()

    @classmethod
    def between(
        cls, time: tuple[float, float], first: tuple[float, ...], last: tuple[float, ...]
    ) -> "Boundary":
        velocities = ((b - a) / (time[1] - time[0]) for a, b in zip(first, last, strict=True))
        return cls(time[0], (*first, *velocities), tuple(range(len(first), 2 * len(first))), last)

    @property
    def task(self) -> Task:
        return "endpoints" if self.final else "initial"
