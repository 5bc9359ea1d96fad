"""Sample a trajectory on panels that lead away from the initial time, and linearise about it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from neural_ivp._arrays import Array
from neural_ivp.analysis.crossing import Crossing
from neural_ivp.analysis.linearised import NODES, STAGES, LinearisedFlow
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem
from neural_ivp.problem.layout import Layout
from neural_ivp.problem.scanning import Sides, frozen_linearisation, switch_times

_BUDGET = 2**21  # numbers in one batch of collocation matrices


@dataclass(frozen=True)
class Path:
    """The windows from the initial time to one end, each cut at the same fractions into panels."""

    problem: Problem
    trajectory: Trajectory
    windows: NDArray[np.intp]  # in the order of travel
    cuts: Array  # in the order of travel

    @classmethod
    def leading_to(
        cls, end: float, problem: Problem, trajectory: Trajectory, panels: int
    ) -> "Path":
        """Doubling `panels` keeps every cut, so that two resolutions can be compared."""
        start, edges = problem.initial_time, trajectory.edges
        cuts = np.arange(panels + 1) / panels
        if (
            len(edges) > 2
        ):  # a window's residual, like a Chebyshev polynomial, is fastest at its ends
            cuts = np.sin(np.pi / 2 * cuts) ** 2
            if end > start:
                return cls(problem, trajectory, np.flatnonzero(edges[:-1] >= start), cuts)
            return cls(problem, trajectory, np.flatnonzero(edges[1:] <= start)[::-1], cuts[::-1])
        times = np.union1d(start + (end - start) * cuts, switch_times(problem, start, end))
        cuts = (times - edges[0]) / (edges[1] - edges[0])
        return cls(problem, trajectory, np.zeros(1, np.intp), cuts if end > start else cuts[::-1])

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.problem.orders)

    @cached_property
    def _samples(self) -> tuple[Array, Array, Array]:
        nodes = self.cuts[:-1, None] + np.diff(self.cuts)[:, None] * NODES
        nodes[:, -1] = self.cuts[1:]
        fractions = np.append(self.cuts[0], nodes)
        jets = self.trajectory.sample(fractions, self.windows)
        edges = self.trajectory.edges
        times = edges[self.windows, None] + self._lengths * nodes.ravel()
        panels = jets[..., 1:].reshape(*jets.shape[:2], -1, STAGES)
        return times.reshape(-1, STAGES), panels, self.layout.state(jets[..., 0])

    @property
    def _lengths(self) -> Array:
        return np.diff(self.trajectory.edges)[self.windows, None]

    @property
    def per_window(self) -> int:
        return len(self.cuts) - 1

    @property
    def times(self) -> Array:
        """(panels, STAGES)"""
        return self._samples[0]

    @property
    def steps(self) -> Array:
        """The panels' signed lengths."""
        return (self._lengths * np.diff(self.cuts)).ravel()

    @cached_property
    def states(self) -> Array:
        """(state, panels, STAGES)"""
        return np.asarray(self.layout.state(self._samples[1]))

    @cached_property
    def highest(self) -> Array:
        """The derivatives that the equations give: (coordinates, panels, STAGES)."""
        return np.asarray(self.layout.highest(self._samples[1]))

    @property
    def entry_states(self) -> Array:
        """The state as each window begins: (state, windows)."""
        return self._samples[2]

    @cached_property
    def sizes(self) -> Array:
        peaks = np.abs(self.states).max(axis=(1, 2))
        return np.where(peaks > 0, peaks, self.problem.natural_scales.state)

    def sides(self, part: slice, deviation: Array | float = 0.0) -> Sides | None:
        """The switches' sides. A panel may end on a switch, so its end goes by the node before."""
        dynamics = self.problem.dynamics
        if not dynamics.switch_count:
            return None
        sides = dynamics.sides(self.times[part], self.states[:, part] + deviation)
        sides[..., -1] = sides[..., -2]
        return sides

    def batches(self) -> Iterator["Batch"]:
        size = max(1, _BUDGET // (STAGES * len(self.sizes)) ** 2)
        steps = self.steps
        for first in range(0, len(steps), size):
            part = slice(first, min(first + size, len(steps)))
            force, jacobian = frozen_linearisation(
                self.problem.dynamics, self.times[part], self.states[:, part], self.sides(part)
            )
            flow = LinearisedFlow(self.layout, jacobian, steps[part], self.sizes)
            yield Batch(part, force, jacobian, flow, *self._saltations(part))

    def _saltations(self, part: slice) -> tuple[dict[int, Array], dict[int, Array]]:
        """For each panel that begins a window at a switch, the matrix and the kick that act there.

        The kick comes from the edge's not being exactly on the switch.
        """
        dynamics = self.problem.dynamics
        maps: dict[int, Array] = {}
        kicks: dict[int, Array] = {}
        for panel in range(part.start, part.stop) if dynamics.switch_count else ():
            if panel % self.per_window or not panel:
                continue
            t, state = self.times[panel - 1, -1], self.states[:, panel - 1, -1]
            before = dynamics.sides(self.times[panel - 1, 0], self.states[:, panel - 1, 0])
            after = dynamics.sides(self.times[panel, -1], self.states[:, panel, -1])
            if (before == after).all():
                continue
            crossing = Crossing.at(self.problem, t, state, before, after)
            # A switch that is further off lies within a panel, where the residual shows it.
            if abs(crossing.delay) < 1e-3 * np.abs(self.steps[panel - 1 : panel + 1]).max():
                maps[panel - part.start] = crossing.matrix
                kicks[panel - part.start] = crossing.effect * crossing.value
        return maps, kicks


@dataclass(frozen=True)
class Batch:
    """The linearisation on a run of a path's panels."""

    part: slice
    force: Array  # (coordinates, panels, STAGES)
    jacobian: Array  # (coordinates, state, panels, STAGES)
    flow: LinearisedFlow
    maps: dict[int, Array]
    switch_kicks: dict[int, Array]
