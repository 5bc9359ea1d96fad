"""Solve many short windows in a row at once, where a table's rows or a fast clock cut them.

A *train* is as long as one window could be without those switches, so steps without factorisation
converge on it just as fast. Its windows take the place of a batch's members, and each starts where
the one before it ends.
"""

import numpy as np

from neural_ivp._arrays import Array, Mask
from neural_ivp.problem import Dynamics, Problem
from neural_ivp.solvers.windows.crossings import CrossingSearch
from neural_ivp.solvers.windows.front import Front
from neural_ivp.solvers.windows.window import Start, Window

_LEAST, _MOST = 4, 256  # windows
_NUMBERS = 2**12  # state components times windows, at most


def lay_out(
    problem: Problem, dynamics: Dynamics, front: Front, limit: float, floors: Array
) -> tuple[Start, Array] | None:
    """The first member's next windows before `limit`, and their ends; None if they are too few."""
    sign, time, first = front.direction, front.time[0], front.clock_at[0]
    moves, most = front.clock_moves[:, 0], min(_MOST, _NUMBERS // len(front.state))
    if not moves.any() or _LEAST * abs(first - time) > front.length[0] or most < _LEAST:
        return None
    # Each of the clock's switches goes on through its breakpoints at a steady rate.
    state, now = front.state[..., None], front.branches[..., None]
    values = dynamics.switches(np.array([[time, first]]), state.repeat(2, axis=-1), now)[:, 0]
    rates = (values[:, 1:] - values[:, :1]) / (first - time) * dynamics.timed[:, None]
    ways = np.sign(sign * rates)
    lower, upper = dynamics.bounds(front.branches + ways * np.arange(most))
    times = time + (np.where(ways > 0, upper, lower) - values[:, :1]) / rates
    reach = min(front.length[0], sign * (limit - time) * (1 - 1e-9))
    ahead = np.unique(sign * times[np.isfinite(times)])
    ahead = ahead[np.diff(ahead, prepend=sign * time) > 1e-9 * abs(first - time)]
    ends = sign * ahead[ahead < sign * time + reach][:most]
    if len(ends) < _LEAST:
        return None
    starts = np.append(time, ends[:-1])
    states = front.state.repeat(len(ends), axis=1)
    middles = dynamics.branches((starts + ends)[:, None] / 2, states[..., None])
    branches = np.where(dynamics.timed[:, None, None], middles, now)
    start = Start(dynamics, starts, (ends - starts) / 2, states, branches, floors + 0 * states)
    count = leading(_only_the_clock_moves(problem, start, now))
    return (start.take(np.arange(count)), ends[:count]) if count >= _LEAST else None


def _only_the_clock_moves(problem: Problem, start: Start, now: Array) -> Mask:
    """Which windows lie on one branch of each of the clock's switches, and follow no event."""
    dynamics, state, branches = start.dynamics, start.state[..., None], start.branches
    assert branches is not None
    values = dynamics.switches(start.times(np.array([1e-9, 2 - 1e-9])), state, branches)
    lower, upper = dynamics.bounds(branches)
    plain = ((lower <= values) & (values <= upper))[dynamics.timed].all(axis=(0, 2))
    plain[0] &= (branches[:, 0] == now[:, 0]).all()
    if dynamics.outside(branches[:, -1, 0]) is not None:
        plain &= [dynamics.outside(each) is None for each in branches[..., 0].T]
    if problem.events:
        before = np.concatenate((now, branches[:, :-1]), axis=1)
        plain &= (before == branches)[dynamics.triggering].all(axis=(0, 2))
    return np.asarray(plain)


def clear_of_switches(window: Window) -> Mask:
    """Which windows keep the state's switches on their branches. The march sees to any other."""
    start, watched = window.start, ~window.start.dynamics.timed
    if not watched.any():
        return np.ones(len(start.time), bool)
    search = CrossingSearch(start, watched, lambda *at: window.between(*at)[0], 0 * start.state)
    at, _ = search.first(window.basis.s + 1, window.state)
    return np.isinf(at) & (search.closest >= 0).all(axis=0)


def leading(flags: Mask) -> int:
    """How many are true before the first that is false."""
    return int(np.logical_and.accumulate(flags).sum())


def note_edges(front: Front, start: Start, count: int) -> None:
    """Record the edges between the first `count` windows, before those are added to `front`."""
    assert start.branches is not None
    branches, place = start.branches[:, :count, 0], int(front.windows[0])
    front.instants.setdefault(0, []).extend(
        {
            "place": place + index,
            "time": float(start.time[index]),
            "switches": np.flatnonzero(changed).tolist(),
            "events": [],
            "left": [],
            "visits": 1,
        }
        for index, changed in enumerate((branches[:, 1:] != branches[:, :-1]).T, 1)
    )
    front.branches[:, 0] = branches[:, -1]
