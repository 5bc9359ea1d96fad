"""What a run's figures draw on."""

from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss

from neural_ivp._arrays import Array
from neural_ivp.drawing.curves import Curves
from neural_ivp.pipeline import Run

_NODES = 12  # of Gauss's rule, on each panel of the action's integral


class Samples(Curves):
    """A solution's curves, with the rest of its run: the reference, estimate and metrics."""

    def __init__(self, run: Run) -> None:
        super().__init__(run.problem, run.trajectory, run.result)
        self.run = run
        self.reference_name = "" if run.comparison is None else run.comparison.reference.method

    @cached_property
    def reference(self) -> Array | None:  # type: ignore[override]
        """The reference's state. NaN where it didn't reach, and at jumps, where it has two."""
        if self.run.comparison is None:
            return None
        states = self.run.comparison.reference(self.times)
        states[:, self.at_jumps] = np.nan
        return states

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
