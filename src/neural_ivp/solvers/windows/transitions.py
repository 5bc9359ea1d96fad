"""What happens at an edge: switches change their branch, motion starts to slide, events fire.

All that happens to a member at one time is one *instant*, a dict of plain data: the number of
windows before it (`place`), its `time`, the `switches` that the path reached then, the `events`
that fired, those of them whose condition has since been `left`, the number of `visits`, and any
switches that a reset has `displaced`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp._causes import Miss
from neural_ivp.expressions.switches import next_branches
from neural_ivp.problem import Dynamics, Problem
from neural_ivp.problem.layout import Layout
from neural_ivp.problem.passage import Passage
from neural_ivp.problem.ties import for_reset
from neural_ivp.solvers.windows.endings import Endings
from neural_ivp.solvers.windows.front import Front

_MOST_VISITS = 24  # to one instant, besides one for each switch


class Transition:
    """Takes one member through an edge. Arrays have a batch of one member and one point."""

    def __init__(
        self, problem: Problem, dynamics: Dynamics, layout: Layout, front: Front, member: int
    ) -> None:
        self._problem, self._front, self._member = problem, front, int(member)
        self._dynamics = dynamics.take([member])
        self._t = front.time[[member], None]
        self._y = front.state[:, [member], None]
        self._branches = front.branches[:, [member], None]
        self._arrived = self._y, self._branches
        length = front.direction * front.length[member]
        self._passage = Passage(self._dynamics, layout, self._t, length)

    def run(self, moves: Array, scheduled: Sequence[int], endings: Endings) -> None:
        """`scheduled` are the events whose time this is."""
        front, member, instant = self._front, self._member, self._instant()
        before, miss = self._branches, None
        # Switches that coincide may be found one by one. The end of a slide only follows another.
        reached = (moves != 0) & ((before[:, 0, 0] % 1 == 0) | (instant["visits"] == 1))
        reached[instant["switches"] + instant.get("displaced", [])] = False
        instant["switches"] += np.flatnonzero(reached).tolist()
        meanwhile = self._cross(moves[:, None, None]) if moves.any() else before
        due = set(scheduled)
        if self._problem.events:
            if instant["place"] or instant["events"]:  # a path may start on an event's surface
                due |= self._fired(before, meanwhile)
            miss = self._fire(due, moves[:, None, None], instant, endings)
        front.state[:, member], front.branches[:, member] = (
            self._y[:, 0, 0],
            self._branches[:, 0, 0],
        )
        if member in front.stopped_by or front.time[member] == front.end:
            return
        if (table := self._dynamics.outside(self._branches[:, 0, 0])) is not None:
            miss = endings.left_table(instant["time"], table)
        elif instant["visits"] > _MOST_VISITS + len(moves):
            miss = endings.chatter(instant["time"])
        if miss:
            front.end_with(member, miss)

    def _instant(self) -> dict[str, Any]:
        instants = self._front.instants.setdefault(self._member, [])
        place = int(self._front.windows[self._member])
        if not instants or instants[-1]["place"] != place:
            time = float(self._t[0, 0])
            instants.append(
                {
                    "place": place,
                    "time": time,
                    "switches": [],
                    "events": [],
                    "left": [],
                    "visits": 0,
                }
            )
        instants[-1]["visits"] += 1
        return instants[-1]

    def _cross(self, moves: Array) -> Array:
        """Where the force on the far side pushes straight back, the path begins to slide.

        Returns the branches of the instant itself.
        """
        dynamics, before, passage = self._dynamics, self._branches, self._passage
        after, meanwhile = passage.cross(self._y, before, next_branches(before, moves))
        self._branches = after
        could = (moves != 0) & (after == before + moves) & (before % 1 == 0)
        could &= dynamics.can_slide[:, None, None]
        if could.any():
            pushed_back = could & (moves * passage.drift(self._y, after) < 0)
            if pushed_back.any():
                pushed_back &= moves * passage.drift(self._y, before) >= 0
            if pushed_back.any():
                surface = np.isin(dynamics.surfaces, dynamics.surfaces[pushed_back[:, 0, 0]])
                halves = np.where(moves, np.minimum(before, after), 0.0) + 0.5
                self._branches = np.where(surface[:, None, None], halves, after)
        return meanwhile

    def _fired(self, before: Array, meanwhile: Array) -> set[int]:
        point = self._t, self._y, before, self._branches
        fired = self._problem.events_fired(*point, self._dynamics, meanwhile)
        return set(np.flatnonzero(fired).tolist())

    def _fire(
        self, due: set[int], moves: Array, instant: dict[str, Any], endings: Endings
    ) -> Miss | None:
        """Events go in the file's order, and each at most once at one time."""
        events, front, member = self._problem.events, self._front, self._member
        for index in due & set(instant["left"]):
            return endings.pile_up(index, instant["time"], instant["time"])
        fired, reset = instant["events"], False
        while due := due - set(fired):
            index = min(due)
            fired.append(index)
            if events[index].resets:
                before, reset = self._branches, True
                sides = for_reset(self._passage, index, self._y, *self._arrived)
                if sides.size and (table := self._dynamics.outside(sides[:, 0, 0], index)):
                    fired.pop()
                    return endings.left_table(instant["time"], table)
                moves = self._reset(index, sides, moves, instant)
                due |= self._fired(before, self._branches)
            if events[index].stop:
                front.active[member] = False
                front.stopped_by.setdefault(member, index)
        if reset and moves.any():  # a bounce turns the path back, out of the event's condition
            turned = moves * (moves * self._passage.drift(self._y, self._branches) <= 0)
            before, self._branches = self._branches, next_branches(self._branches, -turned)
            again = self._problem.events_fired(
                self._t, self._y, self._branches, before, self._dynamics
            )
            instant["left"] += [index for index in fired if again[index].any()]
        return endings.piling_up(front.instants[member], front.end) if reset else None

    def _reset(self, index: int, sides: Array, moves: Array, instant: dict[str, Any]) -> Array:
        """Returns the `moves` of the switches that the path is still on."""
        old = self._y
        self._y = self._problem.reset(index, self._dynamics)(self._t, old, sides)
        self._branches, moved = self._passage.reset(old, self._y, self._branches)
        instant.setdefault("displaced", []).extend(np.flatnonzero(moved).tolist())
        return moves * ~moved
