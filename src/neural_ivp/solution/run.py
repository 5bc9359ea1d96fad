"""The one path from a problem and its settings to a judged solution."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from lightning.pytorch import Callback

from neural_ivp.config.settings import Settings
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem
from neural_ivp.solution.comparison import Comparison, compare
from neural_ivp.solution.estimate import Estimate, estimate_error
from neural_ivp.solution.result import Result
from neural_ivp.solution.solution import Solution
from neural_ivp.solution.verdict import give_verdict
from neural_ivp.training.fit import fit, limit_threads
from neural_ivp.training.metrics import Metrics
from neural_ivp.training.ranks import Ranks


@dataclass(frozen=True)
class Run:
    """Everything that a report can draw on."""

    problem: Problem
    settings: Settings
    trajectory: Trajectory
    metrics: Metrics
    estimate: Estimate
    comparison: Comparison | None
    result: Result

    @property
    def solution(self) -> Solution:
        return Solution(self.problem, self.trajectory, self.result)


class Estimator:
    """Estimates a trajectory's error, and remembers the last few so as not to do it twice."""

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self.problem, self.tolerance = problem, tolerance
        self._known: list[tuple[Trajectory, Estimate]] = []

    def __call__(self, trajectory: Trajectory) -> Estimate:
        for known, estimate in self._known:
            if known is trajectory:
                return estimate
        estimate = estimate_error(self.problem, trajectory, self.tolerance)
        self._known = [*self._known[-2:], (trajectory, estimate)]
        return estimate


def execute(
    problem: Problem,
    settings: Settings,
    callbacks: Sequence[Callback] = (),
    ranks: Ranks | None = None,
) -> Run:
    """Train, estimate the error, compare with the reference, and give the verdict."""
    estimator = Estimator(problem, settings.tolerance)
    with limit_threads(settings.trainer.threads):
        started = time.perf_counter()
        outcome = fit(problem, settings, estimator, callbacks, ranks)
        trajectory = outcome.trajectory
        estimate = estimator(trajectory)
        seconds = time.perf_counter() - started
        comparison = None
        if settings.reference != "none":
            comparison = compare(
                problem, trajectory, estimate, settings.reference, settings.tolerance
            )
    result = give_verdict(problem, settings, outcome, estimate, comparison, seconds)
    return Run(problem, settings, trajectory, outcome.metrics, estimate, comparison, result)
