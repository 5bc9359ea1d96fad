"""What both peers are told: a recipe for training, and a stopwatch that ends it."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from benchmarks.problems import Array, Case, error

POINTS = 128
LBFGS_STEPS = 25  # between two looks at the stopwatch
# torch's L-BFGS drops a curvature pair below 1e-10, and so stalls on a loss that is small.
LBFGS_WEIGHT = 1e10


class Phase(NamedTuple):
    optimiser: str
    steps: int
    end: float  # of the part of the interval that is trained on


@dataclass(frozen=True)
class Recipe:
    """Two hidden layers of 32 units in float64, with exact initial values: Adam, then L-BFGS."""

    activation: str = "sin"
    lr: float = 3e-3
    adam_steps: int = 50
    harmonics: int = 0  # sin(kt) as further inputs, as in DeepXDE's Lotka–Volterra demo
    stages: int = 1  # grow the interval in so many steps, as neurodiffeq's FAQ advises
    stage_steps: int = 75
    first_order: bool = True  # make the velocities unknowns too

    def phases(self, end: float) -> Iterator[Phase]:
        """Without end: L-BFGS starts again whenever it gives up."""
        yield Phase("adam", self.adam_steps, end / self.stages)
        for stage in range(1, self.stages):
            yield Phase("lbfgs", self.stage_steps, end * stage / self.stages)
        while True:
            yield Phase("lbfgs", 10**9, end)

    def features(self, t: Tensor) -> Tensor:
        if not self.harmonics:
            return t
        return torch.cat((t, torch.sin(t * torch.arange(1, self.harmonics + 1))), dim=1)

    def unknowns(self, case: Case) -> int:
        return len(case.initial) if self.first_order else case.coordinates


RECIPES = {
    "sin": Recipe(adam_steps=300),
    "sin, growing": Recipe(stages=5),
    "sin, growing, second order": Recipe(stages=5, first_order=False),
    "tanh, harmonics, growing": Recipe("tanh", harmonics=3, stages=5),
}
# For a problem on which every trial fails. It needs longer than a trial to cover the interval.
PATIENT = {"sin, growing slowly": Recipe(stages=10, stage_steps=200)}


def residuals(case: Case, state: Sequence[Tensor], derivatives: Sequence[Tensor]) -> list[Tensor]:
    """For the last of the state's rows, whose `derivatives` are given. All in units of `size`."""
    rates = case.rates([case.size * row for row in state], torch)[-len(derivatives) :]
    return [left - right / case.size for left, right in zip(derivatives, rates, strict=True)]


class Stopwatch:
    """Records the best error so far against CPU time. It stands still while it measures."""

    def __init__(self, truth: Array, budget: float) -> None:
        self.truth, self.budget = truth, budget
        self.curve: list[tuple[float, float]] = []
        self.expired = False
        self._best, self._due = math.inf, 0.0
        self._started = time.process_time()

    def look(self, positions: Callable[[], Array]) -> None:
        now = time.process_time()
        seconds = now - self._started
        self.expired = seconds >= self.budget
        if seconds < self._due and not self.expired:
            return
        found = error(positions(), self.truth)
        if found < self._best or self.expired:
            self._best = min(found, self._best)
            self.curve.append((round(seconds, 3), float(f"{self._best:.3g}")))
        self._due = seconds + min(0.04 * seconds, 1.0)
        self._started += time.process_time() - now
