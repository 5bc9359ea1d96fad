"""Trajectories in the order of travel, and the panels on which they are sampled."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from neural_ivp._arrays import Array, Mask
from neural_ivp.analysis.radau import Rule
from neural_ivp.networks.bundle import Bundle
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Dynamics, Problem
from neural_ivp.problem.layout import Layout

Indices = NDArray[np.intp]

NONE = -1  # in place of a segment, before a run's start or after its end
_CHUNK = 2**19  # numbers of the hidden layers' features at a time


class Junction(NamedTuple):
    """Where switches are crossed, or events fire, between two segments."""

    before: int
    after: int
    switches: tuple[int, ...]
    events: tuple[int, ...] = ()


@dataclass(frozen=True)
class Path:
    """Segments that lead away from the initial time, for one member or many.

    A segment is a window, or a part of one, on which the force keeps its branches. A run is one
    member's segments in one direction: member i has the runs 2i, forwards, and 2i + 1, backwards.
    Times are measured from `origin`.
    """

    problem: Problem
    dynamics: Dynamics
    initial: Array  # (state, members)
    bundle: Bundle
    window: Indices  # this and the next three are (segments,)
    run: Indices
    begin: Array  # as a fraction of the window
    end: Array
    branches: Array | None  # (switches, segments)
    junctions: tuple[Junction, ...]
    whole: bool = False  # whether one network was trained on the whole interval

    @classmethod
    def of(cls, problem: Problem, trajectory: Trajectory) -> "Path":
        edges, branches = trajectory.since_origin().edges, trajectory.branches
        bundle = Bundle(
            trajectory.networks,
            trajectory.span,
            trajectory.time,
            np.array([0, len(edges) - 1]),
            edges[:-1],
            edges[1:],
            trajectory.layers,
            np.empty((len(edges) - 1, 0)) if branches is None else branches,
            {0: trajectory.marks},
            origin=trajectory.origin,
        )
        path = cls.of_many(problem, problem.dynamics, np.array(problem.initial)[:, None], bundle)
        return replace(path, whole=True) if branches is None and len(edges) == 2 else path

    @classmethod
    def of_many(
        cls, problem: Problem, dynamics: Dynamics, initial: Array, bundle: Bundle
    ) -> "Path":
        """`branches` is None if the force has no switches, or the solver didn't follow them."""
        if bundle.origin:
            shifted = problem.shifted(bundle.origin)
            own = dynamics is problem.dynamics
            problem, dynamics = (
                shifted,
                shifted.dynamics if own else dynamics.shifted(bundle.origin),
            )
        start, starts, ends = problem.initial_time, bundle.starts, bundle.ends
        member = np.repeat(np.arange(len(bundle)), np.diff(bundle.first))
        forward, backward = np.flatnonzero(ends > start), np.flatnonzero(starts < start)[::-1]
        window = np.concatenate((forward, backward))
        back = np.arange(len(window)) >= len(forward)
        begin = ((start - starts[window]) / (ends - starts)[window]).clip(0.0, 1.0)
        branches = bundle.branches[window].T if bundle.branches.size else None
        junctions = _junctions(bundle, start, forward, backward)
        run = 2 * member[window] + back
        end = np.where(back, 0.0, 1.0)
        return cls(problem, dynamics, initial, bundle, window, run, begin, end, branches, junctions)

    def of_members(self, members: Indices) -> "Path":
        """Only these members' segments. The members keep their numbers."""
        kept = np.isin(self.run // 2, members)
        renumbered = np.append(np.cumsum(kept) - 1, NONE).tolist()  # NONE indexes the last
        junctions = tuple(
            Junction(renumbered[j.before], renumbered[j.after], j.switches, j.events)
            for j in self.junctions
            if kept[max(j.before, j.after)]
        )
        own = {name: getattr(self, name)[kept] for name in ("window", "run", "begin", "end")}
        branches = None if self.branches is None else self.branches[:, kept]
        return replace(self, branches=branches, junctions=junctions, **own)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.problem.orders)

    @cached_property
    def opens_run(self) -> Mask:
        return np.concatenate(([True], self.run[1:] != self.run[:-1]))

    @cached_property
    def starts(self) -> Array:
        """When each segment's window starts."""
        return self.bundle.starts[self.window]

    @cached_property
    def lengths(self) -> Array:
        """The length of each segment's window."""
        return self.bundle.ends[self.window] - self.starts

    @cached_property
    def sizes(self) -> Array:
        """About the largest value of each component: (state, members)."""
        every = np.arange(len(self.window))
        states = self.sample(every, self.begin, self.end, np.array([0, 0.21, 0.58, 1]))
        sizes = np.abs(self.initial).T.copy()
        np.fmax.at(sizes, self.run // 2, np.abs(states).max(axis=-1).T)
        return sizes.T

    @cached_property
    def resting(self) -> Mask:
        """The components that the formulas prove to stay exactly zero: (state, members)."""
        problem = self.problem
        if problem.boundary.free:
            moving = self.initial != 0
            moving[: len(problem.boundary.final), 0] |= np.array(problem.boundary.final) != 0
            return self.dynamics.resting(moving.astype(float))
        resets = [problem.reset(i) for i, event in enumerate(problem.events) if event.resets]
        return self.dynamics.resting(self.initial, resets)

    def times(self, segment: Indices, fractions: Array) -> Array:
        """`fractions` of the windows is (segments, points)."""
        return self.starts[segment, None] + self.lengths[segment, None] * fractions

    def sample(self, segment: Indices, begin: Array, end: Array, points: Array) -> Array:
        """The state at `points` from 0 to 1 of each stretch: (state, stretches, points).

        The hidden layers are computed once for all stretches that lie alike in their windows.
        """
        if (begin == begin[0]).all() and (end == end[0]).all():
            return self._states(segment, self._features(begin[:1], end[:1], points)[0])
        kinds, kind = np.unique(begin + 1j * end, return_inverse=True)
        groups = np.split(np.argsort(kind, kind="stable"), np.cumsum(np.bincount(kind))[:-1])
        states = np.empty((len(self.initial), len(segment), len(points)))
        networks = len(self.bundle.networks.hidden.matrices[0])
        size = max(1, _CHUNK // (len(points) * networks * self.bundle.layers.shape[-1]))
        for first in range(0, len(kinds), size):
            some = kinds[first : first + size]
            features = self._features(some.real, some.imag, points)
            for group, own in zip(groups[first : first + size], features, strict=True):
                states[:, group] = self._states(segment[group], own)
        return states

    def _features(self, begin: Array, end: Array, points: Array) -> Array:
        """(stretches, 3, networks, width + 1, points)"""
        (low, high), hidden = self.bundle.span, self.bundle.networks.hidden
        inputs = low + (high - low) * (np.outer(begin, 1 - points) + np.outer(end, points))
        features = (hidden.recall if inputs.size <= 600 else hidden.features)(inputs.ravel())
        return features.reshape(len(features), 3, *inputs.shape, -1).transpose(2, 1, 0, 4, 3)

    def _states(self, segment: Indices, features: Array) -> Array:
        bundle, second = self.bundle, self.layout.second
        layers = bundle.layers[self.window[segment]].transpose(1, 0, 2)
        jets = layers @ features[: 2 if len(second) else 1]
        if (ensemble := bundle.networks.architecture.members) > 1:
            jets = jets.reshape(len(jets), -1, ensemble, *jets.shape[2:]).mean(axis=2)
        if len(second):
            jets[1] *= (bundle.span[1] - bundle.span[0]) / self.lengths[segment, None]
        return np.asarray(self.layout.state(jets))


def _junctions(
    bundle: Bundle, start: float, forward: Indices, backward: Indices
) -> tuple[Junction, ...]:
    """The marked edges. One at the initial time belongs to the forward run, if there is one."""
    if not any(bundle.marks.values()):
        return ()
    ahead = {window: segment for segment, window in enumerate(forward.tolist())}
    behind = {window: segment for segment, window in enumerate(backward.tolist(), len(forward))}
    junctions = []
    for member, marks in bundle.marks.items():
        own = range(*bundle.first[member : member + 2].tolist())
        for place, _, switches, events in marks:
            sides = [w if w in own else NONE for w in (own.start + place - 1, own.start + place)]
            onwards = sides[0] in ahead or sides[1] in ahead
            if onwards and sides[1] != NONE and bundle.starts[sides[1]] < start:
                onwards = False
            segments, sides = (ahead, sides) if onwards else (behind, sides[::-1])
            before, after = (segments.get(window, NONE) for window in sides)
            junctions.append(Junction(before, after, tuple(switches), tuple(events)))
    return tuple(junctions)


@dataclass(frozen=True)
class Panels:
    """Consecutive stretches of a path's segments, with the rule that is used on each."""

    rule: Rule
    segment: Indices
    begin: Array  # as a fraction of the window
    end: Array

    def __len__(self) -> int:
        return len(self.segment)

    def __getitem__(self, part: slice) -> "Panels":
        return Panels(self.rule, self.segment[part], self.begin[part], self.end[part])

    def split(self, parts: Indices | int) -> "Panels":
        """Cut each panel into so many equal ones."""
        parts = np.broadcast_to(parts, len(self))
        parent = np.repeat(np.arange(len(self)), parts)
        place = np.arange(len(parent)) - (np.cumsum(parts) - parts)[parent]
        cuts = np.array([place, place + 1]) / parts[parent]
        begin, end = self.begin[parent] * (1 - cuts) + self.end[parent] * cuts
        return replace(self, segment=self.segment[parent], begin=begin, end=end)
