"""Draw a problem by its number, and solve it within a limit of CPU time."""

import multiprocessing
import signal
import time
import traceback
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np

import neural_ivp
from trust.case import Case
from trust.draw import Draw
from trust.judge import Finding, judge
from trust.kinds import KINDS

SIZE = 10_000
LIMIT = 30.0  # CPU-seconds for one problem
WITH_REFERENCE = 0.1

_SCHEDULE = [name for name, kind in KINDS.items() for _ in range(kind.share)]
_AT_A_TIME = 25
_STRIDE = 381  # coprime to the schedule's length, so that any run of numbers mixes the kinds


class Trial(NamedTuple):
    case: Case
    family: str
    tolerance: float
    reference: str

    def solve(self) -> neural_ivp.Solution:
        problem = self.case.problem
        return neural_ivp.solve(problem, tolerance=self.tolerance, reference=self.reference)


class Record(NamedTuple):
    number: int
    kind: str
    family: str
    tolerance: float
    reference: str
    outcome: str
    detail: str
    seconds: float


class _OutOfTime(BaseException):
    """Not an `Exception`, so that the solver can't catch it."""


def kind_of(number: int) -> str:
    return _SCHEDULE[number * _STRIDE % len(_SCHEDULE)]


@np.errstate(all="ignore")
def draw_trial(number: int, seed: int = 0) -> Trial:
    draw = Draw(seed, number)
    tolerance = float(f"1e-{draw.whole(3, 11)}")
    reference = "auto" if draw.chance(WITH_REFERENCE) else "none"
    family = draw.pick(KINDS[kind_of(number)].families)
    return Trial(Case.of(family(draw), draw), family.__name__, tolerance, reference)


def run(number: int, seed: int = 0, limit: float = LIMIT) -> Record:
    """Every problem is valid, so to refuse one counts as a crash."""
    trial, started = draw_trial(number, seed), time.process_time()
    try:
        with _cpu_limit(limit):
            finding = judge(trial.case, trial.solve(), trial.tolerance)
    except _OutOfTime:
        finding = Finding("hang", f"over {limit:g} CPU-seconds")
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1].name
        finding = Finding("crash", f"{type(error).__name__} in {place}: {error}")
    seconds = round(time.process_time() - started, 3)
    return Record(number, kind_of(number), *trial[1:], *finding, seconds)


def run_each(numbers: Sequence[int], seed: int, jobs: int) -> Iterator[Record]:
    """In order. A few problems don't repay the start of other processes."""
    work = partial(run, seed=seed)
    if jobs < 2 or len(numbers) < 4 * _AT_A_TIME:
        yield from map(work, numbers)
        return
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(work, numbers, chunksize=_AT_A_TIME)


@contextmanager
def _cpu_limit(seconds: float) -> Iterator[None]:
    def interrupt(*_: object) -> None:
        raise _OutOfTime

    previous = signal.signal(signal.SIGPROF, interrupt)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)
