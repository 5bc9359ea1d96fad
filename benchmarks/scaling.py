"""How time and memory grow with the span, the grid, the coordinates and the times asked for."""

import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import yaml

import neural_ivp
from benchmarks import suite
from benchmarks.epoch import OPTIONS, Blocks
from benchmarks.integrators import with_scipy
from benchmarks.problems import QUASIPERIODIC, checked_error, error
from benchmarks.store import Row
from benchmarks.timing import isolated, peak_megabytes, tenfold, timed
from neural_ivp.api import prepare
from neural_ivp.pipeline import execute


def span() -> Iterator[Row]:
    cases = [replace(QUASIPERIODIC, end=end) for end in (15, 150, 1500)]
    times = tenfold(*(case.solve for case in cases), repeats=7)
    for case, seconds in zip(cases, times, strict=True):
        found = checked_error(case.solve(), case.times, case.truth())
        yield {
            "size": case.end,
            "seconds": seconds,
            "megabytes": _allocated(case.solve),
            "error": found,
        }


def grid() -> list[Row]:
    return isolated(_grid, (300, 3000, 30000))


def _grid(sizes: tuple[int, ...]) -> list[Row]:
    """Memory is the rise of the process's peak above that of a tiny grid, so sizes must ascend."""

    def train(steps: int) -> tuple[float, float]:
        blocks = Blocks(max(1, 6000 // max(steps, 300)))
        options = OPTIONS | {"N_T": steps, "epochs": 4 * blocks.size}
        run = execute(*prepare("henon", options), [blocks])
        return blocks.per_epoch, run.metrics.table()["cost"][0]

    train(10)
    floor = peak_megabytes()
    rises = []
    for steps in sizes:
        train(steps)
        rises.append(peak_megabytes() - floor)
    rounds = [[train(steps) for steps in sizes] for _ in range(3)]
    seconds, costs = np.median(rounds, axis=0).T.tolist()
    if not np.ptp(costs) < 0.02 * costs[0]:  # they are sums for the same integral
        raise RuntimeError(f"The first cost depends on N_T: {costs}.")
    return [
        {"size": steps, "seconds": each, "megabytes": rise}
        for steps, each, rise in zip(sizes, seconds, rises, strict=True)
    ]


def coordinates() -> Iterator[Row]:
    """The chain of masses. Reading it, with its first solve, has a time of its own."""
    sizes = 100, 1000, 10_000
    for masses, seconds in zip(sizes, isolated(_chains_in_turn, sizes), strict=True):
        yield isolated(_chain, masses) | {"seconds": seconds}


def _chain_solver(masses: int) -> Callable[[], "neural_ivp.Solution"]:
    document = yaml.safe_load(suite.chain(masses).path.read_text(encoding="utf-8"))
    return partial(neural_ivp.solve, document | {"parameters": {"N": masses}}, reference="none")


def _chains_in_turn(sizes: tuple[int, ...]) -> list[float]:
    return tenfold(*map(_chain_solver, sizes), repeats=7)


def _chain(masses: int) -> Row:
    problem, times, solve = suite.chain(masses), np.linspace(0, 10, 101), _chain_solver(masses)
    neural_ivp.solve("henon", reference="none")
    first, solution = timed(solve)
    return {
        "size": masses,
        "first_seconds": first,
        "megabytes": _allocated(solve),
        "process_megabytes": peak_megabytes(),
        "error": checked_error(solution, times, with_scipy(problem, "DOP853", 2.3e-14)()(times)),
    }


def _allocated(work: Callable[[], object]) -> float:
    """Windows work in NumPy, whose allocations `tracemalloc` counts exactly. In megabytes."""
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def evaluation() -> Iterator[Row]:
    yield isolated(_evaluation, 10**6)


def _evaluation(count: int) -> Row:
    case = QUASIPERIODIC
    times = np.linspace(0, case.end, count)
    solution, dense = case.solve(), case.integrate("DOP853", 2.3e-14)
    seconds, positions = timed(lambda: solution(times))
    megabytes = peak_megabytes()
    scipy_seconds, truth = timed(lambda: dense(times))
    if not (found := error(positions, truth)) <= (solution.tolerance or 0):
        raise RuntimeError(f"The error at {count} times is {found:.1e}.")
    return {
        "count": count,
        "seconds": seconds,
        "error": found,
        "megabytes": megabytes,
        "scipy_seconds": scipy_seconds,
    }
