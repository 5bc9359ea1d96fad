"""Branches for a formula that is worked out on a breakpoint, where rounding must not decide."""

import numpy as np

from neural_ivp._arrays import Array, Mask
from neural_ivp.problem.lookahead import DEEPEST, Lookahead


def for_reset(here: Lookahead, event: int, y: Array, arrival: Array, before: Array) -> Array:
    """The branches on which a reset is worked out, so that rounding decides no tie in it.

    They are those of the instant itself, unless the event's condition holds only after it.
    `y` differs from the state on `arrival` by the instant's earlier resets.
    """
    dynamics, table = here.dynamics, here.dynamics.switch_table
    needed, condition, reads_force = dynamics.resetting(event)
    if not needed.any():
        return before
    rate = here.rate(y, before)
    unmoved = dynamics.switches(here.t, y) == dynamics.switches(here.t, arrival)
    resting = _resting(here, y, rate, before)
    stopped = (resting.T & table.can_slide).T & (before == 0)
    if stopped.any():
        speeds = here.drift(y, np.where(stopped, 1.0, before))
        stopped &= np.abs(dynamics.switches(here.t, y, before)) < np.abs(speeds)
    on = table.on_surface(before, stopped)
    free = (needed & ~(unmoved & (resting | on)).T).T
    before = np.where(on & (before % 1 == 0), 0.0, before)
    before = np.where(unmoved & reads_force, before, table.exactly(before))
    instant = later = before
    for _ in range(DEEPEST):
        (values, drift), (ahead, onwards) = (here.look(y, rate, b) for b in (instant, later))
        reach, earlier = here.reach(drift), (instant, later)
        tie = table.between(table.pieces(values - reach), table.pieces(values + reach))
        for nearby in (values, values - np.abs(reach)):  # a table owns its last row
            tie = np.where(table.outside(tie), table.pieces(nearby), tie)
        instant = np.where(free & ~np.isnan(values), tie, before)
        beyond = table.pieces(ahead + here.reach(onwards))
        later = np.where(free & ~np.isnan(ahead), beyond, before)
        if np.array_equal((instant, later), earlier):
            break
    now, then = (condition(here.t, y, table.exactly(b)) > 0.5 for b in (instant, later))
    return np.where(then & ~now, later, instant)


def as_solved(here: Lookahead, y: Array, solved: Array) -> Array:
    """The branches at these states, but for those on which the `solved` ones hold it at rest.

    The state alone would leave those to rounding.
    """
    table = here.dynamics.switch_table
    resting = (_resting(here, y, here.rate(y, solved), solved).T & table.can_slide).T
    return np.where(resting & ~np.isnan(solved), solved, here.dynamics.branches(here.t, y))


def _resting(here: Lookahead, y: Array, rate: Array, branches: Array) -> Mask:
    """The watched switches of the state that slide, or stand still."""
    table = here.dynamics.switch_table
    still = here.look(y, rate, branches)[1] == 0
    plain = ~(table.dormant | table.timed | table.nested)
    return np.asarray((still.T & plain).T | (branches % 1 != 0))
