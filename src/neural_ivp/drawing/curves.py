"""Evaluate a solution densely enough to draw it."""

from functools import cached_property

import numpy as np

from neural_ivp._arrays import Array, Mask
from neural_ivp.analysis.firings import Firings, before_events
from neural_ivp.analysis.result import Result
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem
from neural_ivp.problem.layout import Layout

_LEAST_POINTS = 1500
_MOST_POINTS = 100_000  # unless that leaves a window fewer than four
_MOST_VALUES = 2_000_000  # points times coordinates
_PER_WINDOW = 40  # a window holds at most about one oscillation


class Curves:
    """What figures share. Each array is computed on first use, and its last axis is `times`.

    Both ends of each window are among the times, so a jump is drawn upright.
    """

    reference: Array | None = None  # a classical integrator's state; only a run has one
    reference_name = ""

    def __init__(self, problem: Problem, trajectory: Trajectory, result: Result) -> None:
        self.problem, self.trajectory, self.result = problem, trajectory, result
        self.names = problem.coordinates[: problem.visible]
        self.layout = Layout(problem.orders)
        windows = len(trajectory.layers)
        most = min(_MOST_POINTS, _MOST_VALUES // len(problem.coordinates))
        least = min(_LEAST_POINTS, most)
        self.per_window = max(4, min(_PER_WINDOW, most // windows), least // windows)
        self._fractions = np.linspace(0, 1, self.per_window)
        self.times = self._times(self._fractions)

    @cached_property
    def jets(self) -> Array:
        """The networks' positions, velocities and accelerations: (3, coordinates, times)."""
        return self._jets(self._fractions)

    @cached_property
    def states(self) -> Array:
        return np.asarray(self.layout.state(self.jets))

    @cached_property
    def start(self) -> Array:
        """The initial state. Between two endpoints, its velocities are the ones that were found."""
        state, free = np.array(self.problem.initial), list(self.problem.boundary.free)
        state[free] = self.layout.state(self.jets[..., 0])[free]
        return state

    @cached_property
    def spread(self) -> Array | None:
        if self.trajectory.networks.architecture.members == 1:
            return None
        return self.trajectory.spread(self.times)

    @cached_property
    def outputs(self) -> dict[str, Array]:
        if not self.problem.outputs:
            return {}
        solved = self.trajectory.branches
        if solved is not None:
            solved = np.repeat(solved.T, self.per_window, axis=1)
        values = self.problem.output_values(self.times, self.states, solved=solved)
        return dict(zip(self.problem.outputs, values, strict=True))

    @cached_property
    def firings(self) -> Firings:
        return before_events(self.problem, self.trajectory)

    @cached_property
    def at_jumps(self) -> Mask:
        """The times at which an event changes the state. Each is there twice: before and after."""
        resets = np.array([event.resets for event in self.problem.events], bool)
        return np.isin(self.times, self.firings.times[resets[self.firings.events]])

    @property
    def interval(self) -> tuple[float, float]:
        return asked_interval(self.problem, self.trajectory)

    @cached_property
    def valid(self) -> tuple[float, float]:
        result, start = self.result, self.problem.initial_time
        if result.valid_from is None or result.valid_until is None:
            return start, start
        return result.valid_from, result.valid_until

    def trusted(self, times: Array) -> Mask:
        low, high = self.valid
        return (low <= times) & (times <= high) & (low < high)

    def _times(self, fractions: Array) -> Array:
        edges = self.trajectory.edges[:, None]
        times = np.minimum(edges[:-1] + np.diff(edges, axis=0) * fractions, edges[1:])
        return np.where(fractions == 1, edges[1:], times).ravel()

    def _jets(self, fractions: Array) -> Array:
        with np.errstate(all="ignore"):
            jets = self.trajectory.sample(fractions, np.arange(len(self.trajectory.layers)))
        return jets.reshape(*jets.shape[:2], -1)


def asked_interval(problem: Problem, trajectory: Trajectory) -> tuple[float, float]:
    """The problem's interval; but the solved one if an event stopped the run, or it has no end."""
    if trajectory.stopped_by is not None or not np.isfinite(problem.time).all():
        return trajectory.time
    return problem.time
