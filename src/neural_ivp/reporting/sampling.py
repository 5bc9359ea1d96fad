"""Evaluate a run densely enough to draw it."""

from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss

from neural_ivp._arrays import Array
from neural_ivp.pipeline import Run
from neural_ivp.problem.layout import Layout

_LEAST_POINTS = 1500
_MOST_POINTS = 100_000  # unless that leaves a window fewer than four
_PER_WINDOW = 40  # a window holds at most about one oscillation
_NODES = 12  # of Gauss's rule, on each panel of the action's integral


class Samples:
    """What figures share. Each array is computed on first use, and its last axis is `times`."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.names = run.problem.coordinates[: run.problem.visible]
        self.layout = Layout(run.problem.orders)
        windows = len(run.trajectory.layers)
        self.per_window = max(
            4, min(_PER_WINDOW, _MOST_POINTS // windows), _LEAST_POINTS // windows
        )
        self._fractions = np.linspace(0, 1, self.per_window)
        self.times = self._times(self._fractions)

    @cached_property
    def jets(self) -> Array:
        """The networks' positions, velocities and accelerations: (3, coordinates, times)."""
        return self._jets(self._fractions)

    @cached_property
    def start(self) -> Array:
        """The initial state. Between two endpoints, its velocities are the ones that were found."""
        problem = self.run.problem
        state, free = np.array(problem.initial), list(problem.boundary.free)
        state[free] = self.layout.state(self.jets[..., 0])[free]
        return state

    @cached_property
    def spread(self) -> Array | None:
        if self.run.settings.ensemble == 1:
            return None
        return self.run.trajectory.spread(self.times)

    @cached_property
    def reference(self) -> Array | None:
        """The reference's state, (state, times). NaN where it didn't reach."""
        comparison = self.run.comparison
        return None if comparison is None else comparison.reference(self.times)

    @property
    def reference_name(self) -> str:
        comparison = self.run.comparison
        return "" if comparison is None else comparison.reference.method

    @cached_property
    def valid(self) -> tuple[float, float]:
        result, start = self.run.result, self.run.problem.initial_time
        if result.valid_from is None or result.valid_until is None:
            return start, start
        return result.valid_from, result.valid_until

    def trusted(self, times: Array) -> np.ndarray:
        low, high = self.valid
        return (low <= times) & (times <= high) & (low < high)

    @cached_property
    def running_actions(self) -> tuple[Array, Array, Array | None]:
        """Times, and the integral of L up to each along the networks' path and the reference's."""
        run = self.run
        panels = max(3, self.per_window // 6)
        nodes, weights = leggauss(_NODES)
        fractions = ((np.arange(panels)[:, None] + (nodes + 1) / 2) / panels).ravel()
        times = self._times(fractions)
        lengths = np.repeat(np.diff(run.trajectory.edges) / panels, panels)

        def integral(states: Array) -> Array:
            with np.errstate(all="ignore"):
                values = run.problem.dynamics.lagrangian(times, states).reshape(-1, _NODES)
                return np.append(0.0, np.cumsum(values @ weights * lengths / 2))

        ends = np.append(run.trajectory.edges[0], self._times(np.arange(1, panels + 1) / panels))
        reference = None if run.comparison is None else integral(run.comparison.reference(times))
        return ends, integral(self.layout.state(self._jets(fractions))), reference

    @property
    def reference_action(self) -> float | None:
        """The reference's action on the solved interval, if there is one and it got that far."""
        if self.run.comparison is None or not self.run.problem.dynamics.has_lagrangian:
            return None
        running = self.running_actions[2]
        return float(running[-1]) if running is not None and np.isfinite(running[-1]) else None

    def _times(self, fractions: Array) -> Array:
        edges = self.run.trajectory.edges[:, None]
        return np.minimum(edges[:-1] + np.diff(edges, axis=0) * fractions, edges[1:]).ravel()

    def _jets(self, fractions: Array) -> Array:
        trajectory = self.run.trajectory
        with np.errstate(all="ignore"):
            jets = trajectory.sample(fractions, np.arange(len(trajectory.layers)))
        return jets.reshape(*jets.shape[:2], -1)
