"""The reference's own account of switches and events, from its dense output alone."""

import bisect
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from neural_ivp._arrays import Array, Mask
from neural_ivp.expressions.switches import next_branches
from neural_ivp.problem import Problem
from neural_ivp.problem.layout import Layout
from neural_ivp.problem.passage import Passage
from neural_ivp.problem.ties import for_reset

_SAMPLES = np.concatenate(([0.0, 1e-6, 1e-4, 1e-2], np.arange(1, 13) / 12))
_ZOOM = np.linspace(0, 1, 65)
_NOISE = 1e-13  # of the largest margin so far
_MOST_FLIPS = 30  # at one instant


class GaveUp(Exception):
    """The reference can't go on. The text follows "The reference"."""


class Crossing(NamedTuple):
    time: float
    switches: Mask
    upwards: Mask


class Watch:
    """Keeps the branches of one run, and fires its events. The times of jumps go to `jumps`."""

    def __init__(self, problem: Problem, direction: float, jumps: list[float]) -> None:
        self.problem, self.dynamics, self.direction = problem, problem.dynamics, direction
        self.jumps, self.stopped = jumps, False
        self.branches: Array | None = None
        start = problem.initial_time
        if self.dynamics.switch_count:
            self._take(self.dynamics.branches(start, np.array(problem.initial)))
        self._largest = np.zeros(self.dynamics.switch_count)
        self._due: dict[float, list[int]] = {}
        for index, event in enumerate(problem.events):
            for t in event.times:
                if t != start or direction > 0 or start == problem.time[1]:
                    self._due.setdefault(t, []).append(index)
        self._agenda = sorted(direction * t for t in self._due)
        self._instant, self._flips = start, 0
        self._layout, self._length = Layout(problem.orders), problem.natural_scales.time

    def next_stop(self, t: float, stop: float) -> float:
        """`stop`, or the time of a timed event before it."""
        place = bisect.bisect_right(self._agenda, self.direction * t)
        return self.direction * min([self.direction * stop, *self._agenda[place : place + 1]])

    def arrive(self, t: float, y: Array) -> Array:
        """At a stop: fire what is due, and pass the switches that go by the clock."""
        fired, dynamics, passage = self._due.pop(t, []), self.dynamics, self._passage(t)
        if (before := self.branches) is not None and dynamics.timed.any():
            soon = dynamics.switches(t + self.direction * 4 * math.ulp(t), y, before)
            after = np.where(dynamics.timed, dynamics.switch_table.pieces(soon), before)
            if (after != before).any():
                after, instant = passage.cross(y, before, after)
                self._take(after)
                if t != self._instant:
                    fired = fired + self._fired(t, y, before, instant)
        return self._fire(t, y, fired, passage, before)

    def _passage(self, t: float) -> Passage:
        return Passage(self.dynamics, self._layout, t, self.direction * self._length)

    def first_crossing(
        self, dense: Callable[[Array], Array], start: float, stop: float
    ) -> Crossing | None:
        if self.branches is None:
            return None
        t, self._length = start + (stop - start) * _SAMPLES, abs(stop - start)
        margins, upwards = self._margins(t, dense(t))
        typical = np.sort(np.nan_to_num(np.abs(margins[:, [4, 7, 9, -1]]), posinf=0.0))[:, 1]
        self._largest = np.maximum(self._largest, typical)
        outside = margins[:, 1:] < -_NOISE * self._largest[:, None]
        if not outside.any():
            return None
        first = 1 + int(outside.any(axis=0).argmax())
        leaving, upwards = outside[:, first - 1], upwards[:, first]
        inside = np.flatnonzero((margins[leaving, :first] > 0).all(axis=0))
        if not len(inside):
            return Crossing(start, leaving & ~(margins[:, 0] > 0), upwards)
        low, high, beyond = t[inside[-1]], t[inside[-1] + 1], margins[:, inside[-1] + 1]
        for _ in range(10):
            t = low + (high - low) * _ZOOM
            margins = self._margins(t, dense(t))[0]
            if (crossed := (margins[leaving, 1:] <= 0).any(axis=0)).any():
                place = int(crossed.argmax())
                low, high, beyond = t[place], t[place + 1], margins[:, place + 1]
            if abs(high - low) <= math.ulp(high):
                break
        return Crossing(float(high), leaving & (beyond <= _NOISE * self._largest), upwards)

    def cross(self, crossing: Crossing, y: Array) -> Array:
        """Change branches, and return the state after any event."""
        t, switches, upwards = crossing
        before, dynamics = self.branches, self.dynamics
        assert before is not None
        # What is crossed at once after a start, a reset or another switch fires no event.
        again = abs(t - self._instant) <= 16 * math.ulp(t)
        self._flips = self._flips + 1 if again else 0
        self._instant = t
        if self._flips > _MOST_FLIPS:
            raise GaveUp("switched back and forth without end")
        beyond = next_branches(before, np.where(upwards, 1.0, -1.0) * switches)
        passage = self._passage(t)
        after, instant = passage.cross(y, before, beyond)
        self._take(after)
        sticks = switches & (after == beyond) & dynamics.can_slide & (before % 1 == 0)
        sticks &= ~passage.leaping(y, before, sticks)
        if sticks.any():
            sticks &= np.where(upwards, -1, 1) * passage.drift(y, after) > 0
        if (
            sticks.any()
            and (sticks := sticks & self._pushed_back(t, y, passage.rate(y, after), upwards)).any()
        ):
            surface = np.isin(dynamics.surfaces, dynamics.surfaces[sticks])
            halves = np.where(switches, np.minimum(before, after), 0.0) + 0.5
            self._take(np.where(surface, halves, after))
        fired = [] if again else self._fired(t, y, before, instant)
        return self._fire(t, y, fired, passage, before)

    def _pushed_back(self, t: float, y: Array, rate: Array, upwards: Mask) -> Mask:
        """The switches that the force on the present branches drives back where they came from."""
        by_time, by_state = self.dynamics.switch_gradients(t, y, self.branches)
        speed, scale = by_time + by_state @ rate, np.abs(by_time) + np.abs(by_state) @ np.abs(rate)
        return np.asarray(np.where(upwards, -1, 1) * self.direction * speed > 1e-10 * scale)

    def _fired(self, t: float, y: Array, before: Array, instant: Array) -> list[int]:
        if not self.problem.events or self.branches is None:
            return []
        fired = self.problem.events_fired(t, y, before, self.branches, instant=instant)
        return list(np.flatnonzero(fired))

    def _fire(
        self, t: float, y: Array, events: list[int], passage: Passage, arrived: Array | None
    ) -> Array:
        """In the file's order. A reset may fire others, but none fires twice at one instant."""
        waiting, done, first = set(events), set(), y
        while waiting and not self.stopped:
            done.add(index := min(waiting))
            event = self.problem.events[index]
            self.stopped = event.stop
            if event.resets or event.stop:
                self.jumps.append(t)
                self._instant = t
            if event.resets:
                sides = None if arrived is None else for_reset(passage, index, y, first, arrived)
                old, y = y, self.problem.reset(index)(t, y, sides)
                if (before := self.branches) is not None:
                    self._take(after := passage.reset(old, y, before)[0])
                    waiting.update(self._fired(t, y, before, after))
            waiting -= done
        return y

    def _take(self, branches: Array) -> None:
        self.branches = branches
        self._bounds = self.dynamics.bounds(branches[:, None])

    def _margins(self, t: Array, y: Array) -> tuple[Array, Mask]:
        (lower, upper), values = self._bounds, self.dynamics.switches(t, y, self.branches)
        return np.minimum(values - lower, upper - values), upper - values < values - lower
