"""The paper's claims, and the rule by which each is judged."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from neural_ivp._arrays import Array
from paper.study.conditions import NON_PROBABILISTIC, SMOOTH_PROBABILISTIC, TOLERANCE
from paper.study.records import Arm, Record

HOLDS, FAILS = "holds", "does not hold"
NO_DIFFERENCE, UNDECIDED, NOT_RUN = "no clear difference", "undecided", "not run"
BASELINE = "sechlu"
ACTION_MARGIN = 0.01  # about 1% of the orbit's kinetic term; the action itself nearly cancels


@dataclass(frozen=True)
class Claim:
    text: str
    rule: str
    needs: tuple[str, ...]  # conditions
    judge: Callable[[Arm], str]

    def verdict(self, arm: Arm) -> str:
        if not all(arm.runs(condition) for condition in self.needs):
            return NOT_RUN
        return self.judge(arm)


def solved(errors: Array) -> int:
    return int((errors <= TOLERANCE).sum())


def compare(first: Array, second: Array) -> str:
    """Whether the errors `first` beat `second`, provided that some run is solved."""
    return _lower(first, second) if solved(first) or solved(second) else UNDECIDED


def _lower(first: Array, second: Array) -> str:
    """Whether `first` is lower for every seed, and at most half in the median."""
    for one, other, verdict in ((first, second, HOLDS), (second, first, FAILS)):
        if (one < other).all() and np.median(one) <= np.median(other) / 2:
            return verdict
    return NO_DIFFERENCE


def epochs_needed(run: Record) -> float:
    """The first sampled epoch within tolerance, or infinity."""
    return float(np.min(run.epochs[run.error <= TOLERANCE], initial=np.inf))


def _most_reliable(arm: Arm) -> str:
    own, *others = (solved(arm.errors(name)) for name in SMOOTH_PROBABILISTIC)
    if own == max(others):
        return NO_DIFFERENCE if own else UNDECIDED
    return HOLDS if own > max(others) else FAILS


def _never_solves(conditions: tuple[str, ...], arm: Arm) -> str:
    if solved(arm.errors(*conditions)):
        return FAILS
    return HOLDS if solved(arm.errors(BASELINE)) else UNDECIDED


def _beats(first: str, second: str, arm: Arm) -> str:
    return compare(arm.errors(first), arm.errors(second))


def _sooner(first: str, second: str, arm: Arm) -> str:
    needed = np.array([[epochs_needed(run) for run in arm.runs(name)] for name in (first, second)])
    return UNDECIDED if np.isinf(needed).all() else _lower(*needed)


def _action_tends(arm: Arm) -> str:
    runs = [run for run in arm.runs(BASELINE) if run.error[-1] <= TOLERANCE]
    for run in runs:
        rise = (run.action - np.minimum.accumulate(run.action)).max()
        fall = (np.maximum.accumulate(run.action) - run.action).max()
        if not abs(run.action[-1] - run.true_action) <= ACTION_MARGIN < min(rise, fall):
            return FAILS
    return HOLDS if runs else UNDECIDED


def _two_layers(arm: Arm) -> str:
    two, three = (np.median(arm.errors(name)) for name in (BASELINE, "depth_3"))
    if two <= TOLERANCE:
        return HOLDS
    return FAILS if three <= TOLERANCE else UNDECIDED


def _unstable_takes_longer(arm: Arm) -> str:
    unstable = arm.runs("pendulum_unstable")
    others = arm.runs("pendulum_closed", "pendulum_open")
    slow, usual = (np.median([epochs_needed(run) for run in runs]) for runs in (unstable, others))
    if np.isinf(usual):
        return UNDECIDED if np.isinf(slow) else FAILS
    if np.isinf(slow):  # all that is known is that it takes more than the budget
        return FAILS if unstable[0].epochs[-1] > 20 * usual else UNDECIDED
    return HOLDS if 5 <= slow / usual <= 20 else FAILS


def _fails(text: str, rule: str, *conditions: str) -> Claim:
    return Claim(text, rule, (BASELINE, *conditions), partial(_never_solves, conditions))


def _helps(text: str, rule: str, first: str, second: str) -> Claim:
    return Claim(text, rule, (first, second), partial(_beats, first, second))


CLAIMS = (
    Claim(
        "SechLU is the most reliable",
        "it solves more seeds than each of GELU, CauchyLU, LaplaceLU and Mish",
        SMOOTH_PROBABILISTIC,
        _most_reliable,
    ),
    _fails("GELU fails", "it solves no seed, and SechLU solves some", "gelu"),
    _fails("Non-probabilistic activations fail", "the same, for tanh and sine", *NON_PROBABILISTIC),
    _helps("Learnable ρ helps", "it beats ρ = 1", BASELINE, "fixed_rho"),
    Claim(
        "Learnable ρ converges faster",
        "it beats ρ = 1 in the epochs until the error is first within tolerance",
        (BASELINE, "fixed_rho"),
        partial(_sooner, BASELINE, "fixed_rho"),
    ),
    _helps("A finer grid helps", "N_T = 256 beats 64", "grid_256", BASELINE),
    _helps("A finer grid helps, at the paper's sizes", "512 beats 256", "grid_512", "grid_256"),
    _fails("The action alone fails", "it solves no seed, and the residuals solve some", "action"),
    Claim(
        "The action tends to RK4's, not monotonically",
        f"in each solved baseline run it ends within {ACTION_MARGIN} of it, "
        "after both a rise and a fall larger than that",
        (BASELINE,),
        _action_tends,
    ),
    Claim(
        "Two hidden layers suffice",
        "they solve most seeds; it fails if only three layers do",
        (BASELINE, "depth_3"),
        _two_layers,
    ),
    Claim(
        "The unstable pendulum takes ten times the epochs",
        "its median is 5 to 20 times that of a closed and an open trajectory",
        ("pendulum_unstable", "pendulum_closed", "pendulum_open"),
        _unstable_takes_longer,
    ),
)
