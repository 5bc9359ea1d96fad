"""Make each switch of the force a window's edge."""

import math

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem
from neural_ivp.problem.layout import Layout
from neural_ivp.problem.scanning import first_crossing, timed_margins
from neural_ivp.solvers.windows.leg import Leg
from neural_ivp.solvers.windows.window import Attempt

_NOISE = 1e-13
_MOST_FLIPS = 24  # with no progress between them


def stop_at_timed_switch(problem: Problem, leg: Leg, end: float) -> float:
    """Bring the next window's `end` forward to the first switch that goes by the clock, if any."""
    dynamics = problem.dynamics
    while dynamics.switch_count and dynamics.timed.any() and leg.flips < _MOST_FLIPS:
        margins = timed_margins(problem, leg.sides)
        crossing = first_crossing(margins, np.linspace(leg.time, end, 1025))
        if crossing is None:
            break
        sides = leg.sides.copy()
        sides[dynamics.timed] ^= margins(np.array(crossing[1:]))[:, 0] < 0
        # Of the two neighbouring floats, the jump is at the one nearer to the margin's zero.
        time = crossing[int(np.abs(margins(np.array(crossing))).min(axis=0).argmin())]
        if abs(time - leg.time) > _resolution(leg.time, end):
            leg.switch = time, sides
            return time
        if abs(end - leg.time) <= _resolution(leg.time, end):
            break
        leg.sides = sides
        leg.flips += 1
    return end


def meets_switch(
    problem: Problem, leg: Leg, attempt: Attempt, window: Trajectory, floors: Array
) -> bool:
    """Whether the solution crosses a switch, so that the window must be solved up to there."""
    dynamics, times = problem.dynamics, attempt.times
    if not dynamics.switch_count or dynamics.timed.all():
        return False
    end = window.time[leg.direction > 0]
    signs = np.where(leg.sides, 1.0, -1.0)[:, None] * ~dynamics.timed[:, None]

    def margins(t: Array) -> Array:
        return signs * dynamics.switches(t, Layout(problem.orders).state(window(t)), leg.sides)

    # A solution that relaxes onto a switch crosses it again and again by its own error alone.
    slopes = np.abs(dynamics.switch_gradients(times, attempt.states, leg.sides)[1])
    sizes = np.maximum(attempt.peaks, floors)
    error = 3 * max(attempt.misfit, _NOISE)
    noise = error * np.nan_to_num(slopes.mean(axis=-1) @ sizes, posinf=0.0)[:, None]
    beyond = first_crossing(lambda t: margins(t) + noise, times)
    if beyond is None:
        return False
    # Switches on one surface, such as the two of sign(x), flip together.
    crossed = (margins(np.array(beyond[1:])) < -noise / 2)[:, 0]
    before = times[(beyond[1] - times) * leg.direction > 0]
    inside = np.flatnonzero((margins(before)[crossed] > 0).all(axis=0))
    last = before[inside[-1] if len(inside) else 0]
    crossing = first_crossing(lambda t: margins(t)[crossed], np.array([last, beyond[1]]))
    if crossing is None or abs(end - crossing[1]) <= 10 * _resolution(leg.time, end):
        return False
    time = crossing[1]
    sides = leg.sides ^ crossed
    if abs(time - leg.time) > _resolution(leg.time, end):
        leg.switch = time, sides
    else:
        leg.sides, leg.switch = sides, None
    leg.flips += 1
    if leg.flips > _MOST_FLIPS:
        leg.obstacle = (
            f"The force switches back and forth without end at t = {leg.time:.8g}, as dry "
            "friction does when it sticks. Smooth the jump, say sign(v) to tanh(v/1e-6)."
        )
    return True


def _resolution(start: float, end: float) -> float:
    """The least span of time that a window from `start` to `end` can tell from none."""
    return max(1e-14 * abs(end - start), 4 * math.ulp(start))
