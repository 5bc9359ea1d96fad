"""What happens at an edge: switches change their branch, motion starts to slide, events fire.

All that happens to a member at one time is one *instant*, a dict of plain data: the number of
windows before it (`place`), its `time`, the `switches` that the path reached then, the `events`
that fired, those of them whose condition has since been `left`, the number of `visits`, and any
switches that a reset has `displaced`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from neural_ivp._arrays import Array, Mask
from neural_ivp._causes import Miss
from neural_ivp.problem import Dynamics, Problem
from neural_ivp.problem.layout import Layout
from neural_ivp.solvers.windows.endings import Endings
from neural_ivp.solvers.windows.front import Front

_MOST_VISITS = 24  # to one instant, besides one for each switch
_NUDGE = 1e-7  # of a window: the step by which a switch's direction is found


class Transition:
    """Takes one member through an edge. Arrays have a batch of one member and one point."""

    def __init__(
        self, problem: Problem, dynamics: Dynamics, layout: Layout, front: Front, member: int
    ) -> None:
        self._problem, self._layout, self._front, self._member = problem, layout, front, int(member)
        self._dynamics = dynamics.take([member])
        self._t = front.time[[member], None]
        self._y = front.state[:, [member], None]
        self._branches = front.branches[:, [member], None]

    def run(self, moves: Array, scheduled: Sequence[int], endings: Endings) -> None:
        """`scheduled` are the events whose time this is."""
        front, member, instant = self._front, self._member, self._instant()
        before, miss = self._branches, None
        # Switches that coincide may be found one by one. The end of a slide only follows another.
        reached = (moves != 0) & ((before[:, 0, 0] % 1 == 0) | (instant["visits"] == 1))
        reached[instant["switches"] + instant.get("displaced", [])] = False
        instant["switches"] += np.flatnonzero(reached).tolist()
        if moves.any():
            self._cross(moves[:, None, None])
        due = set(scheduled)
        if self._problem.events:
            if instant["place"] or instant["events"]:  # a path may start on an event's surface
                due |= self._fired(before)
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

    def _values(self, branches: Array | None) -> Array:
        return self._dynamics.switches(self._t, self._y, branches)

    def _drift(self, branches: Array) -> Array:
        """How each switch changes over a short step ahead, on these branches."""
        front, dynamics = self._front, self._dynamics
        step = front.direction * _NUDGE * front.length[self._member]
        rate = self._layout.rate(self._y, dynamics.force(self._t, self._y, branches))
        ahead = dynamics.switches(self._t + step, self._y + step * rate, branches)
        return ahead - self._values(branches)

    def _cross(self, moves: Array) -> None:
        """Where the force on the far side pushes straight back, the path begins to slide."""
        dynamics, before = self._dynamics, self._branches
        self._branches = _moved(before, moves)
        self._follow_jumps(self._values(before), moves != 0)
        after = self._branches
        could = (moves != 0) & (before % 1 == 0) & dynamics.can_slide[:, None, None]
        if could.any():
            pushed_back = could & (moves * self._drift(after) < 0)
            if pushed_back.any():
                pushed_back &= moves * self._drift(before) >= 0
            if pushed_back.any():
                surface = np.isin(dynamics.surfaces, dynamics.surfaces[pushed_back[:, 0, 0]])
                halves = np.where(moves, np.minimum(before, after), 0.0) + 0.5
                self._branches = np.where(surface[:, None, None], halves, after)

    def _follow_jumps(self, earlier: Array, settled: Mask) -> None:
        """A switch whose value has jumped with another's branch, as t % 24 does, may change too."""
        if len(earlier) == settled.sum():
            return
        for _ in range(100):
            values, (lower, upper) = (
                self._values(self._branches),
                self._dynamics.bounds(self._branches),
            )
            moves = (1.0 * (values > upper) - (values < lower)) * ((values != earlier) & ~settled)
            if not moves.any():
                break
            settled = settled | ((moves != 0) & (self._branches % 1 != 0))
            self._branches = _moved(self._branches, moves)

    def _fired(self, before: Array) -> set[int]:
        fired = self._problem.events_fired(self._t, self._y, before, self._branches, self._dynamics)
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
                moves = self._reset(index, moves, instant)
                due |= self._fired(before)
            if events[index].stop:
                front.active[member] = False
                front.stopped_by.setdefault(member, index)
        if reset and moves.any():  # a bounce turns the path back, out of the event's condition
            turned = moves * (moves * self._drift(self._branches) <= 0)
            before, self._branches = self._branches, _moved(self._branches, -turned)
            again = self._problem.events_fired(
                self._t, self._y, self._branches, before, self._dynamics
            )
            instant["left"] += [index for index in fired if again[index].any()]
        return endings.piling_up(front.instants[member], front.end) if reset else None

    def _reset(self, index: int, moves: Array, instant: dict[str, Any]) -> Array:
        """Returns the `moves` of the switches that the path is still on."""
        earlier, frozen = self._values(None), self._values(self._branches)
        self._y = self._problem.reset(index, self._dynamics)(self._t, self._y, self._branches)
        moved = self._values(None) != earlier
        instant.setdefault("displaced", []).extend(np.flatnonzero(moved).tolist())
        self._branches = np.where(moved, self._dynamics.branches(self._t, self._y), self._branches)
        self._follow_jumps(frozen, moved | (moves != 0))
        return moves * ~moved


def _moved(branches: Array, moves: Array) -> Array:
    """The next branch up or down. That of a sliding switch lies between two."""
    return np.where(
        moves > 0, np.floor(branches + 1), np.where(moves, np.ceil(branches - 1), branches)
    )
