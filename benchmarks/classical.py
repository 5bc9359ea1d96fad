"""`solve` beside classical integrators."""

import compileall
import itertools
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

import neural_ivp
from benchmarks import suite
from benchmarks.integrators import HAS_HEYOKA, with_heyoka, with_scipy
from benchmarks.problems import QUASIPERIODIC, Array, checked_error, error
from benchmarks.race import CASES
from benchmarks.store import Row
from benchmarks.suite import Standard
from benchmarks.timing import in_turn, isolated, peak_megabytes, timed

_RTOL = {"DOP853": 1e-12, "Radau": 1e-10, "LSODA": 1e-12}


def non_stiff() -> Iterator[Row]:
    for problem in suite.NON_STIFF:
        yield compare(problem, ["DOP853", "heyoka"])


def stiff() -> Iterator[Row]:
    for problem in suite.STIFF:
        yield compare(problem, ["Radau", "LSODA"], repeats=3)


def long_and_large() -> Iterator[Row]:
    case = QUASIPERIODIC
    henon = Standard("henon", lambda t, y, _: case.rates(y, None), case.initial, case.end, slice(2))
    row = compare(henon, ["DOP853", "heyoka"], case.solve, (case.times, case.truth()))
    yield row | {"problem": "Hénon–Heiles, T = 150"}
    yield isolated(_large, "chain")
    yield isolated(_large, "brusselator")


def _large(name: str) -> Row:
    """It has a process of its own, for its first solve and its memory."""
    problem, peers, tightest = suite.chain(1000), ["DOP853", "heyoka"], 2.3e-14
    if name == "brusselator":
        problem = suite.brusselator("large/brusselator", 500, interleaved=False)
        peers, tightest = ["Radau"], 1e-11
    neural_ivp.solve("robertson", reference="none")
    first, _ = timed(partial(_solve, problem.path))
    own = {"first_seconds": first, "megabytes": peak_megabytes()}
    times = np.linspace(0, problem.end, 101)
    truth = times, with_scipy(problem, peers[0], tightest)()(times)
    return compare(problem, peers, truth=truth, repeats=3) | own


def compare(
    problem: Standard,
    peers: Sequence[str],
    solve: Callable[[], "neural_ivp.Solution"] | None = None,
    truth: tuple[Array, Array] | None = None,
    repeats: int = 7,
) -> Row:
    """By default ours solves the problem's file, and the truth is the table beside that."""
    times, true = truth or _table(problem.file)
    works, compiling = {}, None
    for peer in peers:
        if peer != "heyoka":
            works[peer] = with_scipy(problem, peer, _RTOL[peer])
        elif HAS_HEYOKA:
            compiling, works[peer] = timed(partial(with_heyoka, problem, times))
    ours = solve or partial(_solve, problem.path)
    (seconds, solution), *others = in_turn(ours, *works.values(), repeats=repeats)
    return {
        "problem": problem.path.stem,
        "seconds": seconds,
        "error": checked_error(solution, times, true),
        "peers": {
            peer: {"seconds": spent, "error": error(dense(times), true)}
            for peer, (spent, dense) in zip(works, others, strict=True)
        },
        "compile_seconds": compiling,
    }


def tolerances() -> Iterator[Row]:
    """What a loose tolerance saves, and the two problems that are asked for six digits."""
    for name, asked, repeats in (
        ("pleiades", (1e-10, 1e-4), 7),
        ("brusselator_20", (1e-10, 1e-4), 7),
        ("vdpol", (1e-6,), 3),
        ("ring_modulator", (1e-6,), 0),
    ):
        path, table = suite.CASES / "standard" / f"{name}.yaml", _table(f"standard/{name}")
        works = [partial(_solve, path, tolerance=each) for each in asked]
        runs = in_turn(*works, repeats=repeats) if repeats else map(timed, works)
        for tolerance, (seconds, solution) in zip(asked, runs, strict=True):
            found = checked_error(solution, *table)
            yield {"problem": name, "tolerance": tolerance, "seconds": seconds, "error": found}


def first_solve() -> Iterator[Row]:
    """CPU time in a new interpreter, imports included. Both have bytecode, as pip leaves them."""
    compileall.compile_dir(neural_ivp.__path__[0], quiet=1)
    solve = "import neural_ivp; assert not neural_ivp.solve('henon', reference='none').cause"

    def seconds(code: str) -> float:
        timer = f"{code}; import time; print(time.process_time())"
        return float(subprocess.check_output([sys.executable, "-c", timer]))

    rounds = [[seconds(code) for code in (solve, "import torch")] for _ in range(5)]
    yield dict(zip(("seconds", "torch_seconds"), np.median(rounds, axis=0).tolist(), strict=True))


def _solve(source: Any, **options: Any) -> "neural_ivp.Solution":
    return neural_ivp.solve(source, reference="none", **options)


def _table(file: str) -> tuple[Array, Array]:
    table = np.loadtxt(suite.CASES / f"{file}.csv", delimiter=",", skiprows=1)
    return table[:, 0], table[:, 1:]


def ladder() -> Iterator[Row]:
    """Error against time on the peers' problems: a run from scratch for each tolerance.

    Solves with one seed share their fixed hidden layers, so the loosest is also timed without that.
    """
    tolerances = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12, 1e-13)
    seeds = itertools.count(1)

    def with_new_seed(solve: Callable[..., object]) -> object:
        return solve(seed=next(seeds))

    for name, case in CASES.items():
        truth = case.exact()
        ours = [partial(case.solve, tolerance=each, early_stop=True) for each in tolerances]
        scipy = [partial(case.integrate, "DOP853", tolerance) for tolerance in tolerances]
        (unshared, _), *runs = in_turn(partial(with_new_seed, ours[0]), *ours, *scipy, repeats=9)
        points = [(seconds, error(answer(case.times), truth)) for seconds, answer in runs]
        own = {"curve": points[: len(ours)], "new_seed_seconds": unshared}
        yield {"problem": name, "solver": "neural-ivp", **own}
        yield {"problem": name, "solver": "SciPy DOP853", "curve": points[len(ours) :]}
