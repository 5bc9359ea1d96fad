"""`solve` beside SciPy's integrators."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial

from benchmarks.problems import QUASIPERIODIC, Case, checked_error, error, van_der_pol
from benchmarks.race import CASES
from benchmarks.store import Row
from benchmarks.timing import in_turn

_HENON = "Quasi-periodic Hénon–Heiles, T = 150"
_STIFF = "Van der Pol, μ = 100, T = 200"


def measure() -> Iterator[Row]:
    stiff = van_der_pol(100, 200)
    yield from compare(_HENON, QUASIPERIODIC, [("DOP853", 1e-12), ("LSODA", 1e-12)], repeats=9)
    yield from compare(_STIFF, stiff, [("Radau", 1e-10), ("LSODA", 1e-12)], repeats=5)


def compare(
    name: str, case: Case, integrators: list[tuple[str, float]], repeats: int
) -> Iterator[Row]:
    """A row for each of SciPy's methods, with its rtol."""
    truth = case.truth()
    works = [partial(case.integrate, *integrator) for integrator in integrators]
    (seconds, solution), *others = in_turn(case.solve, *works, repeats=repeats)
    for (method, rtol), (their_seconds, dense) in zip(integrators, others, strict=True):
        yield {
            "problem": name,
            "seconds": seconds,
            "error": checked_error(solution, case.times, truth),
            "method": method,
            "rtol": rtol,
            "scipy_seconds": their_seconds,
            "scipy_error": error(dense(case.times), truth),
        }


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
