"""Time and memory. Clocks read CPU time, which other work on the machine disturbs least."""

import multiprocessing
import resource
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")


def timed(work: Callable[[], T]) -> tuple[float, T]:
    started = time.process_time()
    result = work()
    return time.process_time() - started, result


def in_turn(*works: Callable[[], Any], repeats: int) -> list[tuple[float, Any]]:
    """Each one's median time and its result, after a run to warm up.

    They take turns, so that a change in the machine's speed falls on all alike.
    """
    results = [work() for work in works]
    rounds = [[timed(work)[0] for work in works] for _ in range(repeats)]
    return list(zip(map(statistics.median, zip(*rounds, strict=True)), results, strict=True))


def tenfold(*works: Callable[[], Any], repeats: int) -> list[float]:
    """The time of each, where each is ten times the work of the one before.

    All but the last run ten times a turn: one short run often dodges the machine's slow spells,
    which a long one can't.
    """

    def ten_times(work: Callable[[], Any]) -> None:
        for _ in range(10):
            work()

    runs = in_turn(*(partial(ten_times, work) for work in works[:-1]), works[-1], repeats=repeats)
    return [*(seconds / 10 for seconds, _ in runs[:-1]), runs[-1][0]]


def isolated(function: Callable[..., T], *arguments: Any) -> T:
    """Call `function` in a new interpreter, with its own caches, globals and peak memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_megabytes() -> float:
    """The most memory that this process has held, in units of 10⁶ bytes."""
    status = Path("/proc/self/status")
    if status.exists():  # Linux's getrusage would count the parent's memory before exec, too
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # macOS gives bytes
