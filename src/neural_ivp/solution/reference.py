"""Classical integrators. They judge the networks, and never enter the cost or the weights."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.integrate import DOP853, OdeSolution, Radau
from scipy.interpolate import CubicHermiteSpline

from neural_ivp.networks.trajectory import Array, Trajectory
from neural_ivp.problem import Problem
from neural_ivp.problem.layout import Layout

Piece = tuple[float, float, Callable[[Array], Array]]

_STEPS_PER_WINDOW = 500
_LEAST_STEPS = 100_000


@dataclass(frozen=True)
class Reference:
    """A classical solution, as pieces (from, to, interpolant)."""

    method: str
    size: int
    pieces: list[Piece]

    def __call__(self, t: Array) -> Array:
        """The state, (state, t). It is NaN at times that the integrator didn't reach."""
        states = np.full((self.size, len(t)), np.nan)
        for low, high, interpolant in self.pieces:
            if (inside := (low <= t) & (t <= high)).any():
                states[:, inside] = interpolant(t[inside])
        return states


def is_stiff(problem: Problem, trajectory: Trajectory) -> bool:
    """Whether stability alone would hold an explicit method to many more steps than accuracy."""
    layout, edges = Layout(problem.orders), trajectory.edges
    t = np.interp(np.linspace(0, len(edges) - 1, 65), np.arange(len(edges)), edges)
    rates = layout.eigenvalues(problem.dynamics.linearise(t, layout.state(trajectory(t)))[1])
    decay = np.maximum(-rates.real * np.sign(t - problem.initial_time)[:, None], 0).max(axis=1)
    return bool(np.minimum(decay[1:], decay[:-1]) @ np.diff(t) > 1e4 + 100 * len(edges))


def adaptive(problem: Problem, trajectory: Trajectory, stiff: bool, rtol: float) -> Reference:
    """SciPy's DOP853, or Radau if `stiff`, on the interval that `trajectory` covers."""
    layout, dynamics, start = Layout(problem.orders), problem.dynamics, problem.initial_time
    edges = trajectory.edges
    peaks = np.abs(layout.state(trajectory(np.linspace(*trajectory.time, 65)))).max(axis=1)
    sizes = problem.natural_scales.state
    atol = 1e-4 * rtol * np.where(peaks > 1e-6 * sizes, np.minimum(peaks, sizes), sizes)
    # An integrator can step over a brief pulse. It is made to stop where the windows do.
    if not (dynamics.switch_count or dynamics.exponent_count):
        edges = edges[[0, -1]]
    identity = np.eye(len(sizes))
    budget = _LEAST_STEPS + _STEPS_PER_WINDOW * len(trajectory.edges)
    pieces: list[Piece] = []

    def jacobian(t: float, y: Array) -> Array:
        return np.nan_to_num(layout.rate(identity, dynamics.linearise(t, y)[1]), posinf=0, neginf=0)

    for stops in (edges[edges > start], edges[edges < start][::-1]):
        state = np.array(problem.initial)
        for begin, end in pairwise((start, *stops)):
            options = {"rtol": rtol, "atol": atol} | ({"jac": jacobian} if stiff else {})
            times, steps = [begin], []
            with np.errstate(all="ignore"):
                solver = (Radau if stiff else DOP853)(
                    _rate(problem, begin, end), begin, state, end, **options
                )
                while solver.status == "running" and budget > 0 and _step(solver):
                    budget -= 1
                    times.append(solver.t)
                    steps.append(solver.dense_output())
            if steps:
                pieces.append((min(times), max(times), OdeSolution(times, steps)))
            if solver.status != "finished":
                break
            state = solver.y
    return Reference("Radau" if stiff else "DOP853", len(sizes), pieces)


def rk4(problem: Problem, steps: int, time: tuple[float, float] | None = None) -> Reference:
    """The classical Runge–Kutta method, with `steps` equal steps across the interval."""
    low, high = time or problem.time
    start, pieces = problem.initial_time, []
    for end in {low, high} - {start}:
        rate = _rate(problem, start, end)
        count = max(1, round(steps * abs(end - start) / (high - low)))
        times, h = np.linspace(start, end, count + 1), (end - start) / count
        y, states, slopes = np.array(problem.initial), [], []
        with np.errstate(all="ignore"):
            for t in times:
                k1 = rate(t, y)
                if not math.isfinite(y.sum() + k1.sum()):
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
    return Reference("RK4", len(problem.initial), pieces)  # type: ignore[arg-type]


def _rate(problem: Problem, begin: float, end: float) -> Callable[[float, Array], Array]:
    """dy/dt between two times. A jump at either one is seen from the inside."""
    layout, force = Layout(problem.orders), problem.dynamics.force
    low, high = sorted((math.nextafter(begin, end), math.nextafter(end, begin)))
    return lambda t, y: layout.rate(y, force(min(max(t, low), high), y))


def _step(solver: DOP853 | Radau) -> bool:
    try:
        solver.step()
    except ValueError:  # Radau's factorisation refuses a matrix that has overflowed
        return False
    return bool(solver.status != "failed")
