"""Solve and judge one block of members, with stricter passes for those that miss."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from neural_ivp._arrays import Array, Indices, Mask
from neural_ivp._causes import Miss
from neural_ivp.analysis.comparison import compare
from neural_ivp.analysis.estimate import Estimates, estimate_error, estimate_many
from neural_ivp.analysis.result import Result
from neural_ivp.batches.bundles import extents, select, substitute
from neural_ivp.batches.family import Family
from neural_ivp.config.settings import Settings
from neural_ivp.networks.bundle import Bundle
from neural_ivp.solution.verdict import give_verdict
from neural_ivp.solvers.metrics import Metrics
from neural_ivp.solvers.stepper import Outcome
from neural_ivp.solvers.windows import passes
from neural_ivp.solvers.windows.basis import basis_for, weakness
from neural_ivp.solvers.windows.march import March

_NO_START = Miss(
    "undefined",
    "These values give no finite initial state. Look for the root or logarithm of a negative "
    "number in the formulas under initial and parameters.",
)


@dataclass(frozen=True)
class Block:
    """Consecutive members, solved and judged.

    Attributes:
        errors: Each member's estimated error.
        valid: The times between which it is within tolerance, (members, 2).
        results: The whole verdict on each member that was judged alone: those that missed, and
            those that were compared with a reference. All others have converged.
    """

    bundle: Bundle
    errors: Array
    valid: Array
    results: dict[int, Result] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.bundle)

    @property
    def converged(self) -> Mask:
        converged = np.ones(len(self), bool)
        converged[[i for i, result in self.results.items() if result.status != "converged"]] = False
        return converged

    def with_results(self, results: dict[int, Result]) -> "Block":
        errors, valid = self.errors.copy(), self.valid.copy()
        for member, result in results.items():
            errors[member] = result.error_estimate
            valid[member] = result.valid_from, result.valid_until
        return Block(self.bundle, errors, valid, self.results | results)


@dataclass(frozen=True)
class _Pass:
    march: March
    bundle: Bundle
    estimates: Estimates

    def bound_and_valid(self, member: int) -> tuple[float, tuple[float, float]]:
        return self.estimates.bound[member], tuple(self.estimates.valid[member])


def solve_block(
    family: Family, settings: Settings, device: Any, report: Callable[[float], None]
) -> Block:
    """Each member gets the passes that it would get alone.

    Args:
        device: A torch device, or None for NumPy.
        report: Called after each attempt at a window, with the share of the pass that is done.
    """
    run_pass = partial(_run_pass, settings=settings, device=device, report=report)
    latest = run_pass(family, 0, family.sizes(), settings.epochs)
    best, members = latest, np.arange(len(family))
    gains = np.full(len(family), np.inf)
    for number in range(1, passes.MOST_PASSES):
        if not len(again := _worth_repeating(latest, gains, number, settings.tolerance)):
            break
        march, members = latest.march, members[again]
        sizes = np.where(march.peaks > 0, march.peaks, march.sizes)[:, again]
        budget = min(settings.epochs, _patience(latest, again))
        latest = run_pass(family[members], number, sizes, budget)
        best, gains = _keep_better(best, members, latest)
    missed = ~(best.estimates.bound <= settings.tolerance)
    missed[list(best.bundle.misses)] = True
    block = Block(best.bundle, best.estimates.error, best.estimates.valid)
    weak = weakness(best.march.floor, settings)
    return block.with_results(
        {
            member: judge_alone(family, best.bundle, member, settings, "none", weak)
            for member in np.flatnonzero(missed).tolist()
        }
    )


def judge_alone(
    family: Family,
    bundle: Bundle,
    member: int,
    settings: Settings,
    reference: str,
    weak: Miss | None = None,
) -> Result:
    """A lone solve's verdict on the member's windows. `weak` blames the hidden layers."""
    tolerance, trajectory = settings.tolerance, bundle[member]
    if trajectory.miss == _NO_START:
        start = family.problem.initial_time
        cause, message = _NO_START
        return Result("not_converged", message, tolerance, 1.0, None, start, start, cause=cause)
    problem = family.member(member)
    estimate = estimate_error(problem, trajectory, tolerance, settings.verdict == "local")
    comparison = None
    if reference != "none":
        comparison = compare(problem, trajectory, estimate, reference, tolerance)
    windows = len(trajectory.layers)
    outcome = Outcome(trajectory, Metrics([]), np.nan, None, 0, windows, trajectory.miss or weak)
    result = give_verdict(problem, settings, outcome, estimate, comparison, 0.0)
    return replace(result, cost=None, epochs=None, seconds=None)


def _run_pass(
    family: Family,
    number: int,
    sizes: Array,
    budget: int,
    *,
    settings: Settings,
    device: Any,
    report: Callable[[float], None],
) -> _Pass:
    problem = family.problem
    march = March(
        problem,
        basis_for(settings),
        passes.strictness(settings, number),
        sizes=sizes,
        members=family.values,
        budget=budget,
        device=device,
    )
    started = np.isfinite(family.initial).all(axis=0)
    for front in march.fronts:
        for member in np.flatnonzero(~started).tolist():
            front.end_with(member, _NO_START)
    used_up = Miss("epochs", f"All {budget} attempts at a window are used up. Raise epochs.")
    most = 5 if march.floor > passes.HOPELESS_FLOOR else budget
    for front in march.fronts:  # each has the whole budget, lest one member use up the others'
        march.budget = march.attempts + budget
        while front.active.any() and front.attempts < most:
            march.advance()
            report(march.covered)
        for member in np.flatnonzero(front.active).tolist():
            front.end_with(member, weakness(march.floor, settings) or used_up)
    bundle = march.bundle()
    return _Pass(march, bundle, _estimate(family, bundle, np.flatnonzero(started), settings))


def _estimate(family: Family, bundle: Bundle, members: Indices, settings: Settings) -> Estimates:
    """Of these members. The others get no bound, and are valid nowhere."""
    count, start = len(family), family.problem.initial_time
    error, bound, rounding = np.full((3, count), np.inf)
    estimates = Estimates(error, bound, rounding, np.full((count, 2), start))
    if len(members):
        if len(members) < count:
            family, bundle = family[members], select(bundle, members)
        local = settings.verdict == "local"
        found = estimate_many(
            family.problem, family.dynamics, family.initial, bundle, settings.tolerance, local
        )
        for whole, part in zip(estimates, found, strict=True):
            whole[members] = part
    return estimates


def _worth_repeating(latest: _Pass, gains: Array, done: int, tolerance: float) -> Indices:
    """Which members of the latest pass a stricter one could help."""
    _, bounds, roundings, valid = latest.estimates
    again = np.zeros(len(bounds), bool)
    for member in np.flatnonzero(~(bounds <= tolerance)).tolist():
        found = bounds[member], roundings[member], latest.march.clipped[member], gains[member]
        again[member] = passes.could_help(done, tolerance, *found)
    sound = np.ptp(valid, axis=1) > 0.99 * np.ptp(extents(latest.bundle), axis=1)
    for member, miss in latest.bundle.misses.items():
        doubtful = passes.may_be_astray(done, miss.cause, latest.march.clipped[member])
        again[member] = doubtful and miss != _NO_START and not sound[member]
    return np.flatnonzero(again & (latest.march.floor <= passes.HOPELESS_FLOOR))


def _patience(latest: _Pass, members: Indices) -> int:
    """Attempts that a stricter pass may take, beyond which it asks more than rounding allows."""
    valid, covered = (
        np.ptp(times[members], axis=1) for times in (latest.estimates.valid, extents(latest.bundle))
    )
    return 8 * latest.march.attempts + (500 if (valid > 0.1 * covered).all() else 5000)


def _keep_better(best: _Pass, members: Indices, latest: _Pass) -> tuple[_Pass, Array]:
    """Take each of `members` from the better pass. Also returns by what factor each has gained."""
    gains, better = np.zeros(len(members)), np.zeros(len(members), bool)
    for new, old in enumerate(members.tolist()):
        miss = latest.bundle.misses.get(new)
        if miss is None or miss.cause != "epochs":
            gains[new] = passes.gain(best.bound_and_valid(old), latest.bound_and_valid(new))
            better[new] = gains[new] > 1 or (old in best.bundle.misses and miss is None)
    bundle = substitute(best.bundle, members[better], select(latest.bundle, np.flatnonzero(better)))
    estimates = Estimates(*(part.copy() for part in best.estimates))
    for whole, part in zip(estimates, latest.estimates, strict=True):
        whole[members[better]] = part[better]
    return _Pass(best.march, bundle, estimates), gains
