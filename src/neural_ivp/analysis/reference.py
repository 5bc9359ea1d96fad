"""Classical integrators. They judge the networks, and never enter the cost or the weights."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem
from neural_ivp.problem.layout import Layout

Piece = tuple[float, float, Callable[[Array], Array]]

_MOST_NODES = 20_000


@dataclass(frozen=True)
class Reference:
    """A classical solution, as pieces (from, to, interpolant) in the time t − `origin`.

    Attributes:
        jumps: The times at which it found an event to reset the state or to stop the run.
        failure: Why it ended early, to follow "The reference".
    """

    method: str
    size: int
    pieces: list[Piece]
    origin: float = 0.0
    jumps: Sequence[float] = field(default_factory=tuple)
    failure: str | None = None

    def __call__(self, t: Array) -> Array:
        """The state, (state, t). It is NaN at times that the integrator didn't reach."""
        return self.since_origin(t - self.origin)

    @np.errstate(all="ignore")
    def since_origin(self, t: Array) -> Array:
        states = np.full((self.size, len(t)), np.nan)
        if not self.pieces:
            return states
        order, lows, highs = self._spans
        place = np.searchsorted(lows, t, side="right") - 1
        reached = np.flatnonzero((place >= 0) & (t <= highs[place]))
        reached = reached[np.argsort(place[reached], kind="stable")]
        for own in np.split(reached, np.flatnonzero(np.diff(place[reached])) + 1):
            if len(own):
                states[:, own] = self.pieces[order[place[own[0]]]][2](t[own])
        return states

    @cached_property
    def _spans(self) -> tuple[np.ndarray, Array, Array]:
        lows, highs = np.array([piece[:2] for piece in self.pieces]).T
        order = np.lexsort((highs, lows))
        return order, lows[order], highs[order]


def two_point(problem: Problem, trajectory: Trajectory, tolerance: float) -> Reference:
    """SciPy's solve_bvp. It starts from the networks' path, since several may join the ends."""
    from scipy.integrate import solve_bvp

    layout, boundary, (start, end) = Layout(problem.orders), problem.boundary, problem.time
    edges = (trajectory.edges - start) / (end - start)
    x = np.unique(np.linspace(edges[:-1], edges[1:], 33).round(15))
    guess = layout.state(trajectory((start + (end - start) * x).clip(start, end)))
    peaks = np.abs(guess).max(axis=1)
    sizes = np.where(peaks > 0, peaks, problem.natural_scales.state)[:, None]
    given, count = np.delete(np.arange(len(sizes)), boundary.free), len(boundary.final)
    wanted = np.append((boundary.state / sizes[:, 0])[given], boundary.final / sizes[:count, 0])

    def rate(x: Array, y: Array) -> Array:
        force = problem.dynamics.force(start + (end - start) * x, y * sizes)
        return layout.rate(y * sizes, force) * (end - start) / sizes

    def misses(first: Array, last: Array) -> Array:
        return np.append(first[given], last[:count]) - wanted

    with np.errstate(all="ignore"):
        found = solve_bvp(rate, misses, x, guess / sizes, tol=tolerance, max_nodes=_MOST_NODES)
    # Status 1 is a mesh that grew too large: the path is there, if less exact than was asked.
    if found.status not in (0, 1):
        return Reference("solve_bvp", len(sizes), [], failure="found no path")
    piece = (start, end, lambda t: found.sol((t - start) / (end - start)) * sizes)
    return Reference("solve_bvp", len(sizes), [piece])


@np.errstate(all="ignore")
def rk4(problem: Problem, steps: int, time: tuple[float, float] | None = None) -> Reference:
    """The classical Runge–Kutta method, with `steps` equal steps across the interval."""
    from scipy.interpolate import CubicHermiteSpline

    low, high = time or problem.time
    start, pieces, failure = problem.initial_time, [], None
    for end in {low, high} - {start}:
        rate = _rate(problem, start, end)
        count = max(1, round(steps * abs(end - start) / (high - low)))
        times, h = np.linspace(start, end, count + 1), (end - start) / count
        y, states, slopes = np.array(problem.initial), [], []
        for t in times:
            k1 = rate(t, y)
            if not math.isfinite(y.sum() + k1.sum()):
                failure = "met a force that is not finite"
                break
            states.append(y)
            slopes.append(k1)
            k2 = rate(t + h / 2, y + h / 2 * k1)
            k3 = rate(t + h / 2, y + h / 2 * k2)
            y = y + h / 6 * (k1 + 2 * k2 + 2 * k3 + rate(t + h, y + h * k3))
        if len(states) > 1:
            order = slice(None, None, 1 if h > 0 else -1)
            x = times[: len(states)][order]
            values, rates = np.transpose(states[order]), np.transpose(slopes[order])
            pieces.append((x[0], x[-1], CubicHermiteSpline(x, values, rates, axis=1)))
    return Reference("RK4", len(problem.initial), pieces, failure=failure)


def _rate(problem: Problem, begin: float, end: float) -> Callable[[float, Array], Array]:
    """dy/dt between two times. A jump at either one is seen from the inside."""
    layout, force = Layout(problem.orders), problem.dynamics.force
    inset = max(1e-30 * abs(end - begin), math.ulp(begin)), math.ulp(end)
    low, high = sorted(
        (begin + math.copysign(inset[0], end - begin), end - math.copysign(inset[1], end - begin))
    )
    return lambda t, y: layout.rate(y, force(min(max(t, low), high), y))
