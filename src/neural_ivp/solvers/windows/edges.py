"""Make each switch and each event the edge of a window."""

import numpy as np

from neural_ivp._arrays import Array, Indices, Mask
from neural_ivp.problem import Dynamics, Problem
from neural_ivp.problem.layout import Layout
from neural_ivp.problem.lookahead import moves_within
from neural_ivp.solvers.windows.control import Review
from neural_ivp.solvers.windows.crossings import CrossingSearch, first_on_clock
from neural_ivp.solvers.windows.enclosure import NOISE
from neural_ivp.solvers.windows.endings import Endings
from neural_ivp.solvers.windows.front import Front
from neural_ivp.solvers.windows.transitions import Transition
from neural_ivp.solvers.windows.window import Start, Window

_LOOK_AHEAD = 8.0  # windows


class Edges:
    """A switch that depends on time alone is found beforehand. Any other is found on the networks,
    and the window is then solved again up to there."""

    def __init__(
        self, problem: Problem, dynamics: Dynamics, layout: Layout, u: Array, endings: Endings
    ) -> None:
        """`u` are the points at which a window is sampled."""
        self._problem, self._dynamics, self._layout = problem, dynamics, layout
        self._u, self._endings = u, endings
        self._timed = dynamics.timed.any() if dynamics.switch_count else False
        self._of_state = not dynamics.timed.all() if dynamics.switch_count else False
        self._events: dict[float, list[int]] = {}
        for index, event in enumerate(problem.events):
            for time in event.times:
                self._events.setdefault(time, []).append(index)
        start, times = problem.initial_time, np.array(sorted(self._events))
        self._schedules = {
            1: np.append(times[times >= start], np.inf),
            -1: np.append(times[times <= start][::-1], -np.inf),
        }
        self._plain = not (dynamics.switch_count or self._events)

    def next_ends(self, front: Front) -> tuple[Indices, Array]:
        """The members that go on, and where their next windows end."""
        members, sign = np.flatnonzero(front.active), front.direction
        if not self._plain:
            if not front.attempts:
                self.arrive(front, members)
            while self._timed and self._read_clock(front):
                pass
            members = np.flatnonzero(front.active)
        time, length = front.time[members], front.length[members]
        limit = front.end if self._plain else self._limits(front, members)
        remaining = sign * (limit - time)
        # Two equal windows are better than one and a sliver.
        inner = time + sign * np.minimum(length, remaining / 2)
        return members, np.where(remaining > 1.1 * length, inner, limit)

    def _limits(self, front: Front, members: Indices) -> Array:
        sign = front.direction
        known = [front.crossing_at[members], self._schedules[sign][front.due[members]]]
        known += [front.clock_at[members]] * int(self._timed)
        return sign * np.minimum((sign * np.array(known)).min(axis=0), sign * front.end)

    def next_unclocked(self, front: Front, member: int) -> float:
        """The next edge that is known, apart from the clock's switches."""
        sign = front.direction
        known = front.end, front.crossing_at[member], self._schedules[sign][front.due[member]]
        return float(sign * min(sign * each for each in known))

    def _read_clock(self, front: Front) -> bool:
        """Look ahead for the clock's switches. Returns whether one was crossed on the spot."""
        sign = front.direction
        unknown = sign * (front.clock_at - front.time) < 2.2 * front.length
        unknown &= front.active & ~front.clock_moves.any(axis=0) & (front.clock_at != front.end)
        if not unknown.any():
            return False
        members = np.flatnonzero(unknown)
        time, state = front.time[members], front.state[:, members]
        remaining = sign * (front.end - time)
        tau = sign * np.minimum(_LOOK_AHEAD * front.length[members], remaining) / 2
        branches = front.branches[:, members, None]
        start = Start(self._dynamics.take(members), time, tau, state, branches, state)

        at, moves = first_on_clock(start, self._u)
        reached = _tidy(time + tau * np.minimum(at, 2.0))
        last = sign * (front.end - reached) <= _resolution(reached, tau)
        front.clock_at[members] = np.where(last, front.end, reached)
        front.clock_moves[:, members] = moves
        here = members[moves.any(axis=0) & (sign * (reached - time) <= _resolution(time))]
        front.clock_at[here] = front.time[here]
        self.arrive(front, here)
        return len(here) > 0

    def cut_short(
        self, front: Front, members: Indices, ends: Array, window: Window, review: Review
    ) -> Mask:
        """Which of the acceptable windows cross a switch before their end."""
        cut = np.zeros(len(members), bool)
        if not self._of_state:
            return cut
        which = np.flatnonzero(review.acceptable)
        own, start, ends = members[which], window.start.take(which), ends[which]
        sizes = np.maximum(window.peaks[:, which], start.floors)
        change = np.abs(window.state[:, which] - start.state[..., None]).max(axis=-1)
        error = NOISE * sizes + np.maximum(change, start.floors) * review.defect[which]
        watched = ~self._dynamics.timed

        def path(some: Indices, u: Array) -> Array:
            return window.between(which[some], u)[0]

        search = CrossingSearch(start, watched, path, error)
        at, moves = search.first(self._u, window.state[:, which])
        if np.isinf(front.end):
            rows = np.ix_(watched, own)
            front.recent_margins[1][rows] = np.minimum(
                front.recent_margins[1][rows], search.closest
            )
        found = np.isfinite(at)
        if not found.any():
            return cut
        time, resolution = start.time + start.tau * at, _resolution(start.time, start.tau)
        at_end = np.abs(ends - time) <= 10 * resolution
        here = np.abs(time - start.time) <= resolution
        time = np.where(here, start.time, np.where(at_end, ends, time))
        front.crossing_at[own[found]], front.crossing_moves[:, own[found]] = (
            time[found],
            moves[:, found],
        )
        cut[which] = found & (here | ~at_end)
        self.arrive(front, own[found & here])
        return cut

    def note_deadlines(self, front: Front) -> None:
        """Record the margins of the clock's switches that a stop depends on, as in t > 100."""
        if self._timed:
            dynamics, problem, branches = self._dynamics, self._problem, front.branches[..., None]
            conditions = zip(problem.events, problem.equations.conditions, strict=True)
            rows = dynamics.switch_table.beneath([node for event, node in conditions if event.stop])
            rows &= dynamics.timed
            values = dynamics.switches(front.time[:, None], front.state[..., None], branches)
            lower, upper = dynamics.bounds(branches)
            front.recent_margins[1][rows] = np.minimum(values - lower, upper - values)[rows, :, 0]

    def arrive(self, front: Front, members: Indices) -> None:
        """Take the members that stand at a known edge through it."""
        if self._plain:
            return
        time, sign = front.time[members], front.direction
        near = _resolution(time)
        scheduled = self._schedules[sign][front.due[members]]
        crossing, clock, due = (
            sign * (at - time) <= near
            for at in (front.crossing_at[members], front.clock_at[members], scheduled)
        )
        for index in np.flatnonzero(crossing | due | (clock & self._timed)):
            member = members[index]
            moves = front.crossing_moves[:, member] * crossing[index]
            if clock[index]:
                moves += front.clock_moves[:, member]
                front.clock_moves[:, member], front.clock_at[member] = 0.0, time[index]
            front.crossing_at[member], front.crossing_moves[:, member] = sign * np.inf, 0.0
            front.due[member] += due[index]
            if moves.any() or due[index]:
                self._take_through(
                    front, member, moves, self._events.get(scheduled[index], []) * int(due[index])
                )

    def step_across(self, front: Front, member: int) -> bool:
        """Cross a switch that windows can only creep up to, since the force ends there."""
        if not self._of_state:
            return False
        dynamics, t = self._dynamics.take([member]), front.time[[member], None]
        state, branches = front.state[:, [member], None], front.branches[:, [member], None]
        step = front.direction * 1e3 * max(front.length[member], 1e-14 * abs(t[0, 0]))
        rate = self._layout.rate(state, dynamics.force(t, state, branches))
        moves = moves_within(dynamics, t, state, branches, step, rate)[:, 0, 0] * ~dynamics.timed
        if moves.any():
            front.length[member] = 1e3 * abs(step)
            self._take_through(front, member, moves, [])
        return bool(moves.any())

    def _take_through(self, front: Front, member: int, moves: Array, events: list[int]) -> None:
        transition = Transition(self._problem, self._dynamics, self._layout, front, member)
        transition.run(moves, events, self._endings)


def _resolution(time: Array, tau: Array | float = 0.0) -> Array:
    """The least span of time that a window can tell from none."""
    return np.maximum(2e-14 * np.abs(tau), 8 * np.spacing(np.abs(time)))


def _tidy(times: Array) -> Array:
    """Prefer a short decimal that lies within rounding, since t > 0.3 switches at exactly 0.3."""
    short = np.array([float(f"{time:.13g}") for time in times])
    return np.where(np.abs(short - times) <= 4 * np.spacing(np.abs(times)), short, times)
