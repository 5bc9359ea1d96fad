"""From a stepper that has run to a judged solution."""

import time
from dataclasses import dataclass, replace
from functools import singledispatch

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
from neural_ivp.solvers.metrics import Metrics
from neural_ivp.solvers.stepper import PathOutcome, Stepper
from neural_ivp.tables import Observations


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
        return Solution(self.problem, self.trajectory, self.result, self.settings)


class Estimator:
    """Estimates a trajectory's error, and remembers the last few so as not to do it twice."""

    def __init__(self, problem: Problem, tolerance: float, verdict: str = "global") -> None:
        self.problem, self.tolerance, self.local = problem, tolerance, verdict == "local"
        self._known: list[tuple[Trajectory, Estimate]] = []

    def __call__(self, trajectory: Trajectory, problem: Problem | None = None) -> Estimate:
        for known, estimate in self._known:
            if known is trajectory:
                return estimate
        estimate = estimate_error(problem or self.problem, trajectory, self.tolerance, self.local)
        self._known = [*self._known[-2:], (trajectory, estimate)]
        return estimate


@singledispatch
def assess(stepper: Stepper, problem: Problem, estimator: Estimator, started: float) -> Run:
    """Estimate the error, compare with the reference, and give the verdict.

    `problem` is as the stepper got it, before any fit. `started` is when training began, by
    `time.perf_counter`. A stepper with many paths registers an assessment of its own.
    """
    settings, outcome, guessed = stepper.settings, stepper.outcome(), problem
    problem, trajectory = outcome.fitted or problem, outcome.trajectory
    estimate = estimator(trajectory, problem)
    conclusion = None
    if problem.data:
        conclusion = conclude(guessed, problem, trajectory, settings.tolerance, outcome.warnings)
    seconds = time.perf_counter() - started
    comparison = None
    if settings.reference != "none":
        comparison = compare(problem, trajectory, estimate, settings.reference, settings.tolerance)
    result = give_verdict(problem, settings, outcome, estimate, comparison, seconds)
    if conclusion:
        result = conclusion.amend(result)
    run = Run(
        problem, settings, trajectory, outcome.metrics, estimate, comparison, result, conclusion
    )
    if isinstance(outcome, PathOutcome):
        run = replace(run, curvatures=outcome.curvatures)
    return run if settings.check is None else _audited(run, read_audited(settings.check, guessed))


def _audited(run: Run, theirs: Observations) -> Run:
    """The status stays that of our own solution."""
    result = run.result
    differences = Differences.between(theirs, run.problem, run.trajectory, result)
    verdict = audit(theirs, differences, run.problem, result, run.settings.tolerance)
    check = {"error": verdict.error, "valid_until": verdict.valid_until}
    result = replace(result, message=f"{result.message} {verdict.message}", check=check)
    return replace(run, result=result, differences=differences, audit=verdict)
