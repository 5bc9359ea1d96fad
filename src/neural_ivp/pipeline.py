"""The one path from a problem and its settings to a judged solution."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

from lightning.pytorch import Callback

from neural_ivp.analysis.comparison import Comparison, compare
from neural_ivp.analysis.estimate import Estimate, estimate_error
from neural_ivp.analysis.result import Result
from neural_ivp.config.settings import Settings
from neural_ivp.fitting.conclusion import Conclusion, conclude
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem
from neural_ivp.problem.audited import read_audited
from neural_ivp.solution.audit import Audit, Differences, audit
from neural_ivp.solution.solution import Solution
from neural_ivp.solution.verdict import give_verdict
from neural_ivp.solvers.endpoints.newton import PathOutcome
from neural_ivp.solvers.metrics import Metrics
from neural_ivp.solvers.ranks import Ranks
from neural_ivp.solvers.threads import limit_threads
from neural_ivp.tables import Observations
from neural_ivp.training.trainer import train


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
    conclusion: Conclusion | None = None  # on the problem's measurements
    differences: Differences | None = None  # of the trajectory that `check` names
    audit: Audit | None = None
    curvatures: tuple[float, ...] = ()  # of the action, between two endpoints

    @property
    def passed(self) -> bool:
        return self.result.status == "converged" and (self.audit is None or self.audit.passed)

    @property
    def solution(self) -> Solution:
        return Solution(self.problem, self.trajectory, self.result)


class Estimator:
    """Estimates a trajectory's error, and remembers the last few so as not to do it twice."""

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self.problem, self.tolerance = problem, tolerance
        self._known: list[tuple[Trajectory, Estimate]] = []

    def __call__(self, trajectory: Trajectory, problem: Problem | None = None) -> Estimate:
        for known, estimate in self._known:
            if known is trajectory:
                return estimate
        estimate = estimate_error(problem or self.problem, trajectory, self.tolerance)
        self._known = [*self._known[-2:], (trajectory, estimate)]
        return estimate


def execute(
    problem: Problem,
    settings: Settings,
    callbacks: Sequence[Callback] = (),
    ranks: Ranks | None = None,
) -> Run:
    """Train, estimate the error, compare with the reference, and give the verdict."""
    estimator, guessed = Estimator(problem, settings.tolerance), problem
    theirs = None if settings.check is None else read_audited(settings.check, problem)
    with limit_threads(settings.trainer.threads):
        started = time.perf_counter()
        outcome = train(problem, settings, estimator, callbacks, ranks)
        problem, trajectory = outcome.fitted or problem, outcome.trajectory
        estimate = estimator(trajectory, problem)
        conclusion = None
        if problem.data:
            conclusion = conclude(guessed, problem, trajectory, settings.tolerance)
        seconds = time.perf_counter() - started
        comparison = None
        if settings.reference != "none":
            comparison = compare(
                problem, trajectory, estimate, settings.reference, settings.tolerance
            )
    result = give_verdict(problem, settings, outcome, estimate, comparison, seconds)
    if conclusion:
        result = conclusion.amend(result)
    run = Run(
        problem, settings, trajectory, outcome.metrics, estimate, comparison, result, conclusion
    )
    if isinstance(outcome, PathOutcome):
        run = replace(run, curvatures=outcome.curvatures)
    return run if theirs is None else _audited(run, theirs)


def _audited(run: Run, theirs: Observations) -> Run:
    """The status stays that of our own solution."""
    result = run.result
    differences = Differences.between(theirs, run.problem, run.trajectory, result)
    verdict = audit(theirs, differences, run.problem, result, run.settings.tolerance)
    check = {"error": verdict.error, "valid_until": verdict.valid_until}
    result = replace(result, message=f"{result.message} {verdict.message}", check=check)
    return replace(run, result=result, differences=differences, audit=verdict)
