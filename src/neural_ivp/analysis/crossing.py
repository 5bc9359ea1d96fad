"""What a switch of the force does to a small deviation from a path."""

from typing import NamedTuple

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.problem import Problem
from neural_ivp.problem.layout import Layout
from neural_ivp.problem.scanning import Sides


class Crossing(NamedTuple):
    """A deviation changes the switch's condition g, and so the time at which the path crosses it.

    For that long the other force acts.
    """

    switch: int
    delay: float  # from the given time until g is zero
    value: float  # of g at the given time
    effect: Array  # on the state, of a unit change in g
    matrix: Array  # multiplies a deviation

    @classmethod
    def at(cls, problem: Problem, t: float, y: Array, before: Sides, after: Sides) -> "Crossing":
        """Of the switches that change sides near `t`, the nearest."""
        dynamics, layout = problem.dynamics, Layout(problem.orders)
        earlier, later = (layout.rate(y, dynamics.force(t, y, s)) for s in (before, after))
        by_time, by_state = dynamics.switch_gradients(t, y, before)
        values, speeds = dynamics.switches(t, y, before), by_time + by_state @ earlier
        delays = -values / speeds
        k = int(np.where((before != after) & np.isfinite(delays), np.abs(delays), np.inf).argmin())
        effect = np.nan_to_num((later - earlier) / speeds[k], posinf=0.0, neginf=0.0)
        return cls(k, delays[k], values[k], effect, np.eye(len(y)) + np.outer(effect, by_state[k]))
