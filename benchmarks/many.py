"""Many starts of Hénon–Heiles at once, beside a loop over DOP853, heyoka and torchdiffeq."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from importlib.util import find_spec

import numpy as np
import torch

import neural_ivp
from benchmarks.problems import HENON, Array, error
from benchmarks.store import Row
from benchmarks.timing import in_turn, isolated, peak_megabytes, tenfold

COUNT = 10_000
_LOOPED = 300  # starts that SciPy solves, since its time for each doesn't depend on their number
_CHECKED = 30
_EVERY = 10  # of the case's times, which the peers that have no dense output must keep
_TIMES = HENON.times[::_EVERY]

Paths = Callable[[], Array]
"""The positions of at least the first `_CHECKED` starts: (starts, times, coordinates)."""


def measure() -> Iterator[Row]:
    yield isolated(beside_peers, COUNT)
    counts = COUNT // 10, COUNT, 10 * COUNT
    for count, seconds in zip(counts, isolated(_batches_in_turn, counts), strict=True):
        yield isolated(_alone, count) | {"seconds": seconds}


def beside_peers(count: int, repeats: int = 3) -> Row:
    """Times are for each start."""
    starts = _starts(count)
    works: dict[str, Callable[[], Paths]] = {"DOP853": partial(_with_scipy, starts[:_LOOPED])}
    if find_spec("heyoka"):
        works["heyoka"] = _with_heyoka(starts)
    if find_spec("torchdiffeq"):
        works["torchdiffeq"] = partial(_with_torchdiffeq, starts)
    (seconds, many), *others = in_turn(partial(_solve, starts), *works.values(), repeats=repeats)
    truths = _truths(starts)
    peers = {
        peer: {
            "seconds": spent / (min(count, _LOOPED) if peer == "DOP853" else count),
            "error": max(map(error, paths(), truths)),
        }
        for peer, (spent, paths) in zip(works, others, strict=True)
    }
    found = _checked_error(many, truths)
    return {
        "problem": f"{count:,} starts",
        "seconds": seconds / count,
        "error": found,
        "peers": peers,
    }


def _batches_in_turn(counts: tuple[int, ...]) -> list[float]:
    return tenfold(*(partial(_solve, _starts(count)) for count in counts), repeats=1)


def _alone(count: int) -> Row:
    many = _solve(starts := _starts(count))
    row = {"size": count, "megabytes": peak_megabytes()}
    return row | {"error": _checked_error(many, _truths(starts))}


def _starts(count: int) -> Array:
    """(starts, state), with energies from 0.02 to 0.15."""
    low, high = (0, -0.1, 0.2, -0.1), (0, 0.1, 0.53, 0.1)
    return np.random.default_rng(0).uniform(low, high, (count, 4))


def _solve(starts: Array) -> "neural_ivp.Solutions":
    values = dict(zip(("x", "y", "x_dot", "y_dot"), starts.T, strict=True))
    return neural_ivp.solve_many("henon", values, reference="none")


def _truths(starts: Array) -> list[Array]:
    return [replace(HENON, initial=start).truth()[::_EVERY] for start in starts[:_CHECKED]]


def _checked_error(many: "neural_ivp.Solutions", truths: list[Array]) -> float:
    found = max(error(member(_TIMES), truth) for truth, member in zip(truths, many, strict=False))
    if (many.status != "converged").any() or not found <= (many.tolerance or 0):
        raise RuntimeError(f"{many} has the error {found:.1e}. {many.message}")
    return found


def _with_scipy(starts: Array) -> Paths:
    dense = [replace(HENON, initial=start).integrate("DOP853", 1e-12) for start in starts]
    return lambda: np.array([each(_TIMES) for each in dense[:_CHECKED]])


def _with_heyoka(starts: Array) -> Callable[[], Paths]:
    """Compiled once, for as many starts at a time as the processor's vectors hold."""
    import heyoka

    state, size = heyoka.make_vars("x", "y", "u", "v"), heyoka.recommended_simd_size()
    system = list(zip(state, HENON.rates(state, heyoka), strict=True))
    integrator = heyoka.taylor_adaptive_batch(system, np.zeros((4, size)))

    times = np.repeat(_TIMES[:, None], size, axis=1)

    def integrate() -> Paths:
        states = []
        for some in np.resize(starts, (-(-len(starts) // size), size, 4)):
            integrator.set_time(0.0)
            integrator.state[:] = some.T
            states.append(integrator.propagate_grid(times)[-1])
        return lambda: np.concatenate(states[:_CHECKED], axis=-1)[:, :2].transpose(2, 0, 1)

    return integrate


def _with_torchdiffeq(starts: Array) -> Paths:
    """All starts share their steps."""
    from torchdiffeq import odeint

    states = odeint(
        lambda _, state: torch.stack(tuple(HENON.rates(state, torch))),
        torch.tensor(starts.T.copy()),
        torch.tensor(_TIMES),
        method="dopri8",
        rtol=1e-12,
        atol=1e-14,
    )
    return lambda: states[:, :2].permute(2, 0, 1).numpy()
