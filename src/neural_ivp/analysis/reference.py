"""Classical integrators. They judge the networks, and never enter the cost or the weights."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.integrate import DOP853, LSODA, OdeSolution, OdeSolver, Radau, solve_bvp
from scipy.interpolate import CubicHermiteSpline

from neural_ivp._arrays import Array
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem
from neural_ivp.problem.layout import Layout

Piece = tuple[float, float, Callable[[Array], Array]]

_STEPS_PER_WINDOW = 500
_LEAST_STEPS = 50_000
_IMPLICIT = {"LSODA": LSODA, "Radau": Radau}
_MOST_NODES = 20_000
_MOST_HOPS = 100
_SPREAD = 1e3  # by this factor a size may change before the absolute tolerance follows it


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
    t, _, jacobian = _survey(problem, trajectory)
    rates = Layout(problem.orders).eigenvalues(jacobian)
    decay = np.maximum(-rates.real * np.sign(t - problem.initial_time)[:, None], 0).max(axis=1)
    steps = np.minimum(decay[1:], decay[:-1]) @ np.diff(t)
    return bool(steps > 3e3 + 100 * len(trajectory.edges))


def adaptive(problem: Problem, trajectory: Trajectory, name: str, rtol: float) -> Reference:
    """SciPy's DOP853, LSODA or Radau, on the interval that `trajectory` covers."""
    layout, dynamics = Layout(problem.orders), problem.dynamics
    identity = np.eye(len(problem.initial))
    budget = _LEAST_STEPS + _STEPS_PER_WINDOW * len(trajectory.edges)
    pieces: list[Piece] = []
    # Far from t = 0, the rounding of t itself is noise that no step size can get below.
    edges = trajectory.edges
    rtol = min(max(rtol, 0.3 * math.ulp(np.abs(edges).min()) / np.diff(edges).max()), 1e-6)

    def jacobian(t: float, y: Array) -> Array:
        return np.nan_to_num(layout.rate(identity, dynamics.linearise(t, y)[1]), posinf=0, neginf=0)

    method = DOP853 if name == "DOP853" else partial(_IMPLICIT[name], jac=jacobian)
    for last in set(trajectory.time) - {problem.initial_time}:
        t, state = problem.initial_time, np.array(problem.initial)
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            for end, sizes in _stretches(problem, trajectory, last):
                rate, atol = _rate(problem, t, end), 0.03 * rtol * sizes + 1e-300
                for _ in range(_MOST_HOPS):
                    solver = method(rate, t, state, end, rtol=rtol, atol=atol)
                    budget -= _integrate(solver, budget, pieces)
                    t, state = solver.t, solver.y
                    if t == end or budget <= 0 or not dynamics.switch_count:
                        break
                    # At a jump of the force no step may be short enough. One of Euler's crosses.
                    hop = math.copysign(min(100 * math.ulp(t), abs(end - t)), end - t)
                    pieces.append((*sorted((t, t + hop)), partial(_constant, state)))  # type: ignore[arg-type]
                    t, state = t + hop, state + hop * rate(t, state)
                if t != end:
                    break
    return Reference(name, len(identity), pieces)


def _integrate(solver: OdeSolver, budget: int, pieces: list[Piece]) -> int:
    """Run `solver` as far as it goes, and add its piece. Returns the number of steps."""
    times, interpolants = [solver.t], []
    while solver.status == "running" and len(times) <= budget:
        try:
            solver.step()
        except ValueError:  # Radau refuses a matrix that has overflowed
            break
        if solver.status == "failed" or solver.t == times[-1] or not np.isfinite(solver.y).all():
            break
        times.append(solver.t)
        interpolants.append(solver.dense_output())
    if interpolants:
        pieces.append((min(times), max(times), OdeSolution(times, interpolants)))
    return len(times)


def _constant(state: Array, t: Array) -> Array:
    return np.repeat(state[:, None], len(t), axis=1)


def _stretches(problem: Problem, trajectory: Trajectory, end: float) -> list[tuple[float, Array]]:
    """Where the integrator restarts on its way to `end`, each with the state's least sizes there.

    No one absolute tolerance suits a component that falls by many orders and grows back, so it
    follows the networks' sizes. And since an integrator can step over a brief pulse, it stops
    where the windows do if the force could hold one.
    """
    layout, dynamics, start = Layout(problem.orders), problem.dynamics, problem.initial_time
    t, states, jacobian = _survey(problem, trajectory)
    fastest = np.abs(layout.eigenvalues(jacobian)).max(axis=1)
    # A component can't be more exact than the rounding of those that drive it.
    driven = layout.rate(np.abs(states), np.einsum("ijt,jt->it", np.abs(jacobian), np.abs(states)))
    sizes = np.abs(states) + np.nan_to_num(driven / (fastest + 1 / np.gradient(t)), posinf=0)
    sizes = np.maximum(sizes[:, 1:], sizes[:, :-1])
    if end > start:
        ends, sizes = t[1:][t[1:] > start], sizes[:, t[1:] > start]
    else:
        ends, sizes = t[:-1][t[:-1] < start][::-1], sizes[:, t[:-1] < start][:, ::-1]
    pulsed = dynamics.switch_count or dynamics.exponent_count or dynamics.denominator_count
    stretches = [(float(ends[0]), sizes[:, 0])]
    for stop, here in zip(ends[1:], sizes.T[1:], strict=True):
        previous, least = stretches[-1]
        if (pulsed and previous in trajectory.edges) or (
            (here > _SPREAD * least) | (least > _SPREAD * here)
        ).any():
            stretches.append((float(stop), here))
        else:
            stretches[-1] = float(stop), np.minimum(least, here)
    return stretches


def _survey(problem: Problem, trajectory: Trajectory) -> tuple[Array, Array, Array]:
    """Times that include the windows' edges, with the networks' state and the Jacobian there."""
    edges = trajectory.edges
    parts = max(2, 64 // len(edges))
    places = np.arange(parts * (len(edges) - 1) + 1) / parts
    t = np.unique(np.interp(places, np.arange(len(edges)), edges))
    states = np.nan_to_num(Layout(problem.orders).state(trajectory(t)), posinf=0, neginf=0)
    return t, states, np.nan_to_num(problem.dynamics.linearise(t, states)[1], posinf=0, neginf=0)


def two_point(problem: Problem, trajectory: Trajectory, tolerance: float) -> Reference:
    """SciPy's solve_bvp. It starts from the networks' path, since several may join the ends."""
    layout, count = Layout(problem.orders), len(problem.boundary.final)
    start, end = problem.time
    x = np.linspace(0, 1, 32 * len(trajectory.edges))
    guess = layout.state(trajectory(start + (end - start) * x))
    peaks = np.abs(guess).max(axis=1)
    sizes = np.where(peaks > 0, peaks, problem.natural_scales.state)[:, None]
    wanted = np.array([problem.initial[:count], problem.boundary.final]) / sizes[:count, 0]

    def rate(x: Array, y: Array) -> Array:
        force = problem.dynamics.force(start + (end - start) * x, y * sizes)
        return layout.rate(y * sizes, force) * (end - start) / sizes

    def misses(first: Array, last: Array) -> Array:
        return np.ravel([first[:count], last[:count]] - wanted)

    with np.errstate(all="ignore"):
        found = solve_bvp(rate, misses, x, guess / sizes, tol=tolerance, max_nodes=_MOST_NODES)
    piece = (start, end, lambda t: found.sol((t - start) / (end - start)) * sizes)
    # Status 1 is a mesh that grew too large: the path is there, if less exact than was asked.
    return Reference("solve_bvp", len(sizes), [piece] if found.status in (0, 1) else [])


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
    return Reference("RK4", len(problem.initial), pieces)


def _rate(problem: Problem, begin: float, end: float) -> Callable[[float, Array], Array]:
    """dy/dt between two times. A jump at either one is seen from the inside."""
    layout, force = Layout(problem.orders), problem.dynamics.force
    low, high = sorted((math.nextafter(begin, end), math.nextafter(end, begin)))
    return lambda t, y: layout.rate(y, force(min(max(t, low), high), y))
