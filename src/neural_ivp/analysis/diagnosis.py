"""Why an estimate misses the tolerance, where the solver itself saw nothing wrong."""

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp._causes import Miss
from neural_ivp.analysis.accuracy import NOTHING, coordinate_sizes, ratio, running_error
from neural_ivp.analysis.coupling import Coupling
from neural_ivp.analysis.estimate import Estimate
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem

_EPSILON = float(np.finfo(np.float64).eps)
_SAMPLES = 512
_DEEP = 1e-45  # of a peak: an error this small has followed its coordinate down
_DOUBLING = 30.0  # the growth of an error that no drift explains, while the time doubles
_FAINT = 1e-6
_DOMINANT = 100.0  # times the rounding that any formula for the same force would have


def obstacle(problem: Problem, estimate: Estimate) -> Miss | None:
    """What the estimate itself ran into, if that is where the solution stops being valid."""
    reach = 0.01 * (estimate.times[-1] - estimate.times[0])

    def near(t: float | None) -> str | None:
        ends = t is not None and estimate.valid[0] - reach <= t <= estimate.valid[1] + reach
        return f"{problem.variable} = {t:.8g}" if ends else None

    if place := near(estimate.undefined_at):
        return Miss(
            "undefined",
            f"The force is undefined on the networks' path near {place}. Check the domain of its "
            "formulas there.",
        )
    if place := near(estimate.unresolved_at):
        return Miss(
            "unresolved",
            f"The estimate can't vouch for what follows {place}: a fast mode that doesn't decay, a "
            "singularity beside the path, or a switch or event that is only grazed or whose "
            "formula cancels, is beyond its resolution. Shorten the interval, or smooth the force "
            "there.",
        )
    return None


@np.errstate(all="ignore")
def diagnose(
    problem: Problem, trajectory: Trajectory, estimate: Estimate, tolerance: float
) -> Miss:
    """For a trajectory of windows, each of which met its own target."""
    miss = (
        obstacle(problem, estimate)
        or _underflow(problem, estimate, tolerance)
        or _noisy_force(problem, trajectory, estimate, tolerance)
    )
    if miss:
        return miss
    if (t := _slow_crossing(trajectory, estimate)) is not None:
        return Miss(
            "unresolved",
            f"The path meets a switch or an event so slowly at {problem.variable} = {t:.8g} that "
            "float64 can't time it within the tolerance. Ask for a larger tolerance.",
        )
    magnified = estimate.rounding > max(1e-11, 1e-3 * tolerance) and not estimate.local
    if magnified and _grows_exponentially(problem, estimate):
        statistics = "; for statistics, verdict=local judges each window by itself"
        return Miss(
            "chaos",
            "Chaos, or an instability, has used up the digits of float64: the trajectory magnifies "
            "rounding errors past the tolerance. Shorten the interval, or ask for a larger "
            f"tolerance{statistics if problem.task == 'initial' else ''}.",
        )
    if magnified:
        return _without_chaos(problem, estimate)
    if tolerance < 1e3 * estimate.rounding or tolerance < 1e-13:
        return Miss(
            "rounding",
            "Rounding in float64 allows no more on this problem. Ask for a larger tolerance.",
        )
    return Miss(
        "unresolved", "Stricter windows didn't help. Try a wider network, or a larger tolerance."
    )


def _grows_exponentially(problem: Problem, estimate: Estimate) -> bool:
    """Whether the rounding errors outgrow a low power of the time, in some doubling of that.

    They count against the way that a coordinate could have gone by then. So a steep front, which
    turns a slight shift in time into a large error, shows no growth.
    """
    start = problem.initial_time
    for sign, end in zip((-1, 1), estimate.valid, strict=True):
        own = np.flatnonzero(sign * (estimate.times - start) > 0)[::sign]
        if end == start or len(own) < 2:
            continue
        elapsed, positions = np.abs(estimate.times[own] - start), estimate.positions[:, own]
        steps = np.diff(elapsed, prepend=elapsed[0])
        moves = np.abs(np.diff(positions, prepend=positions[:, :1]))
        speeds = np.where(steps > 1e-13 * elapsed, moves / steps, 0.0)
        sizes = np.maximum(coordinate_sizes(problem, positions), estimate.floors)
        ways = np.maximum.accumulate(sizes + elapsed * speeds, axis=1)
        growth = running_error(estimate.roundings[:, own], ways, estimate.floors).clip(1e-15)
        earlier = growth[np.searchsorted(elapsed, elapsed / 2)]
        if (growth > _DOUBLING * earlier)[elapsed > abs(end - start) / 8].any():
            return True
    return False


def _without_chaos(problem: Problem, estimate: Estimate) -> Miss:
    peaks = coordinate_sizes(problem, estimate.positions).max(axis=1)
    shares = ratio(estimate.errors.max(axis=1), np.maximum(peaks, estimate.floors[:, 0]))
    if peaks[worst := int(shares.argmax())] < _FAINT * peaks.max() and shares[worst] > _FAINT:
        return Miss(
            "rounding",
            f"{problem.coordinates[worst]} stays so small beside the other coordinates that it has "
            "too few digits of its own, and the tolerance is relative to each one's largest "
            "value. If it should stay zero, start it at exactly 0; if nothing reaches it, leave "
            "it out.",
        )
    return Miss(
        "rounding",
        "Rounding errors add up past the tolerance, most of all where the solution changes fast, "
        "since there a slight shift in time is a large error. Shorten the interval, or ask for a "
        "larger tolerance.",
    )


def short_of_singularity(problem: Problem, estimate: Estimate) -> tuple[float, float]:
    """The valid times of a path that ends at a singularity, which the true one may meet sooner.

    In the least accurate coordinate, the way still to go must well exceed the error.
    """
    valid, sizes = list(estimate.valid), coordinate_sizes(problem, estimate.positions).max(axis=1)
    for side, step in enumerate((-1, 1)):
        times, errors = estimate.times[::step], estimate.errors[:, ::step]
        if times[-1] != problem.time[side]:
            worst = ratio(errors[:, -1], sizes).argmax()
            path = estimate.positions[worst, ::step]
            clear = times[np.abs(path - path[-1]) > 5 * errors[worst]]
            last = step * clear[-1] if len(clear) else -np.inf
            valid[side] = step * max(min(step * valid[side], last), step * problem.initial_time)
    return valid[0], valid[1]


def _slow_crossing(trajectory: Trajectory, estimate: Estimate) -> float | None:
    """A marked edge at which validity ends, because its time is wrong or the error leaps there."""
    marked = trajectory.edges[[mark.place for mark in trajectory.marks]]
    places = np.searchsorted(estimate.times, marked)
    for end in set(estimate.valid) - set(trajectory.time):
        for near in np.flatnonzero(np.abs(places - np.searchsorted(estimate.times, end)) <= 3):
            errors = estimate.errors[:, max(places[near] - 3, 0) : places[near] + 5]
            if estimate.late or (errors.max(axis=1) > 1e3 * errors.min(axis=1)).any():
                return float(marked[near])
    return None


def _underflow(problem: Problem, estimate: Estimate, tolerance: float) -> Miss | None:
    """A coordinate that sinks far below its peak, and whose error then grows back."""
    sizes = coordinate_sizes(problem, estimate.positions).max(axis=1)
    tiny = (estimate.errors[:, 0] >= NOTHING) & (tolerance * sizes < 10 * NOTHING)
    if (tiny := tiny & (np.array(problem.initial[: len(sizes)]) != 0)).any():
        name = problem.coordinates[int(tiny.argmax())]
        return Miss("underflow", f"{name} is too near the smallest float64. Use a smaller unit.")
    valid = (estimate.valid[0] <= estimate.times) & (estimate.times <= estimate.valid[1])
    near = np.convolve(valid, np.ones(5), "same") > 0
    peaks = coordinate_sizes(problem, estimate.positions[:, valid]).max(axis=1, initial=0.0)
    sunk = (estimate.errors[:, valid] < _DEEP * peaks[:, None]).any(axis=1)
    sunk &= ~(estimate.errors[:, near].max(axis=1, initial=0.0) < 1e-3 * tolerance * peaks)
    sunk &= np.array(problem.initial[: len(peaks)]) != 0
    if not sunk.any():
        return None
    return Miss(
        "underflow",
        f"{problem.coordinates[int(sunk.argmax())]} falls so far below its peak that its digits "
        "are lost, and what grows back from there is unknown. Solve for its logarithm instead.",
    )


def _noisy_force(
    problem: Problem, trajectory: Trajectory, estimate: Estimate, tolerance: float
) -> Miss | None:
    """Whether the force's formula, or the time's own rounding, loses the digits that matter."""
    origin, exact = trajectory.origin, trajectory.since_origin()
    dynamics, coupling = (
        problem.shifted(origin).dynamics,
        Coupling.of(problem.dynamics, problem.orders),
    )
    # From the valid times to the edges of the windows in which they end.
    first, last = np.searchsorted(trajectory.edges, estimate.valid) + np.array([-1, 1])
    edges = exact.edges[max(first, 0) : last + 1]
    cuts = np.interp(np.linspace(0, len(edges) - 1, _SAMPLES + 1), np.arange(len(edges)), edges)
    t, dt = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts)
    y = coupling.layout.state(exact(t))

    def integral(values: Array) -> Array:
        return np.asarray(np.nan_to_num(values, posinf=0.0) @ dt)

    own, both = (integral(dynamics.rounding(t, y, inputs=flag)) for flag in (False, True))
    terms = coupling.multiply(np.abs(dynamics.jacobian(t, y)), np.abs(y))
    usual = _EPSILON * integral(np.abs(dynamics.force(t, y)) + terms)
    later = t + 1024 * np.spacing(t + origin)
    by_time = integral(np.abs(dynamics.force(later, y) - dynamics.force(t, y))) / 1024
    sizes = np.abs(y[coupling.layout.driven]).max(axis=1)
    noisy = (both > _DOMINANT * usual) & (both > 1e-4 * tolerance * sizes)
    short = (np.spacing(np.abs(edges[1:])) / np.diff(edges))[-3:].max() > max(tolerance, 1e-13)
    if (noisy & (own > 10 * by_time)).any():
        term = problem.dynamics.cancelling_term(t + origin, y)
        return Miss(
            "cancellation",
            f"The terms of {term} cancel, so that float64 leaves too few digits of the force. "
            "Rewrite it without the difference, or ask for a larger tolerance."
            if term
            else "Float64 leaves too few digits of the force, as it does of log(1 + u) for a tiny "
            "u. Rewrite the formula, or ask for a larger tolerance.",
        )
    if noisy.any() or (short and estimate.rounding < 1e-3):
        return Miss(
            "time_rounding",
            f"Float64 rounds {problem.variable} itself too coarsely, beside how fast the solution "
            "changes there. Measure time from nearer that moment, or ask for a larger tolerance.",
        )
    return None


def faded(problem: Problem, estimate: Estimate) -> dict[str, float]:
    """The coordinates whose last values lie below their error, each with the time since when."""
    found, times = {}, estimate.times
    for step in (1, -1):
        if times[::step][-1] == problem.initial_time:
            continue
        corrected, errors = estimate.corrected[:, ::step], estimate.errors[:, ::step]
        ends = coordinate_sizes(problem, corrected[:, -2:]) < errors[:, -2:]
        for index in np.flatnonzero(ends.all(axis=1) & ~estimate.resting.all(axis=1)):
            known = np.flatnonzero(np.abs(corrected[index]) > errors[index])
            since = times[::step][known[-1]] if len(known) else times[::step][-1]
            if abs(times[::step][-1] - since) > 0.01 * (times[-1] - times[0]):
                found[problem.coordinates[index]] = float(since)
    return found
