"""What else changes in the instant at which a path crosses some switches.

The argument of a switch may hold other switches, as that of `t % 24 < 1` does, and so jump when
they change. It often lands on a breakpoint. Its branch is then the one that it is about to enter,
judged as far ahead as the instant itself is uncertain.
"""

import numpy as np

from neural_ivp._arrays import Array, Mask
from neural_ivp.problem.dynamics import Dynamics
from neural_ivp.problem.layout import Layout

Times = Array | float

_NUDGE = 1e-7  # of a window or a step: the span over which a switch's direction is found
_LEAST_BLUR, _MOST_BLUR = 1e-6, 1e3  # in nudges
_BESIDE = 1e4  # nudges: where a pole looks small, and a zero large
_DEEPEST = 100  # switches within switches
_EPSILON = float(np.finfo(np.float64).eps)


class Passage:
    """One instant of a path. `length` is that of a typical step there, with its sign.

    `doubt` is how far off the time may be. `cross` finds that for itself.
    """

    def __init__(
        self, dynamics: Dynamics, layout: Layout, t: Times, length: Times, doubt: Times = 0.0
    ) -> None:
        self._dynamics, self._layout, self._t = dynamics, layout, t
        ulp = np.spacing(np.abs(t))
        self._step = np.sign(length) * np.maximum(_NUDGE * np.abs(length), 1e3 * ulp)
        self._blur = np.maximum(_LEAST_BLUR, (16 * ulp + 2 * doubt) / np.abs(self._step))
        self._arrival: tuple[Array, Array, Mask] | None = None

    def cross(self, y: Array, before: Array, after: Array) -> tuple[Array, Array]:
        """`after` differs from `before` in the switches that the path has reached.

        Returns the branches that follow, and those of the instant itself.
        """
        table, reached = self._dynamics.switch_table, after != before
        self._arrival = y, before, reached
        leaping = self.leaping(y, before, reached)
        if table.two_sided.any():
            after = self._stay(y, before, after)
        if not (table.nested.any() or (after % 1).any()):
            return after, np.where(leaping, after, table.between(before, after))
        rate = self._rate(y, before)
        earlier = values, drift = self._look(y, rate, before)
        whole = before % 1 == 0
        free = table.nested.reshape(before.shape) & whole
        inner = table.within((reached & ~leaping).ravel()).reshape(before.shape) & whole & ~reached
        if inner.any():  # rounding must not put a switch before the jump of its own argument
            ahead = table.pieces(values + self._reach(drift))
            after = np.where(inner & ((ahead - before) * self._reach(drift) > 0), ahead, after)
        instant = np.where(leaping, after, table.between(before, after))
        after = self._follow(y, rate, after, earlier, free)
        if table.two_sided.any():
            after = self._break_away(y, before, after)
        instant = np.where(whole, instant, table.between(before, after))
        jumped = self._dynamics.switches(self._t, y, after) != values
        return after, self._pause(y, rate, instant, values, free & (jumped | (after != before)))

    def for_reset(self, event: int, y: Array, arrival: Array, before: Array) -> Array:
        """The branches on which a reset is worked out, so that rounding decides no tie in it.

        They are those of the instant itself, unless the event's condition holds only after it.
        `y` differs from the state on `arrival` by the instant's earlier resets.
        """
        dynamics, table = self._dynamics, self._dynamics.switch_table
        needed, condition, reads_force = dynamics.resetting(event)
        if not needed.any():
            return before
        rate = self._rate(y, before)
        unmoved = dynamics.switches(self._t, y) == dynamics.switches(self._t, arrival)
        resting = self._resting(y, rate, before)
        stopped = (resting.T & table.can_slide).T & (before == 0)
        if stopped.any():
            speeds = self.drift(y, np.where(stopped, 1.0, before))
            stopped &= np.abs(dynamics.switches(self._t, y, before)) < np.abs(speeds)
        on = table.on_surface(before, stopped)
        free = (needed & ~(unmoved & (resting | on)).T).T
        before = np.where(on & (before % 1 == 0), 0.0, before)
        before = np.where(unmoved & reads_force, before, table.exactly(before))
        instant = later = before
        for _ in range(_DEEPEST):
            (values, drift), (ahead, onwards) = (self._look(y, rate, b) for b in (instant, later))
            reach, earlier = self._reach(drift), (instant, later)
            tie = table.between(table.pieces(values - reach), table.pieces(values + reach))
            for nearby in (values, values - np.abs(reach)):  # a table owns its last row
                tie = np.where(table.outside(tie), table.pieces(nearby), tie)
            instant = np.where(free & ~np.isnan(values), tie, before)
            beyond = table.pieces(ahead + self._reach(onwards))
            later = np.where(free & ~np.isnan(ahead), beyond, before)
            if np.array_equal((instant, later), earlier):
                break
        now, then = (condition(self._t, y, table.exactly(b)) > 0.5 for b in (instant, later))
        return np.where(then & ~now, later, instant)

    def reset(self, old: Array, new: Array, before: Array) -> tuple[Array, Mask]:
        """The branches after the state has jumped, and the switches that the jump has moved."""
        dynamics = self._dynamics
        moved = dynamics.switches(self._t, new) != dynamics.switches(self._t, old)
        after = np.where(moved, dynamics.branches(self._t, new), before)
        if moved.any() or (after % 1).any():
            rate = self._rate(new, after)
            earlier = self._look(old, rate, before)
            after = self._follow(new, rate, after, earlier, moved)
        return after, moved

    def drift(self, y: Array, branches: Array) -> Array:
        """How each switch changes over a short step ahead, on these branches."""
        return self._look(y, self._rate(y, branches), branches)[1]

    def as_solved(self, y: Array, solved: Array) -> Array:
        """The branches at these states, but for those on which the `solved` ones hold it at rest.

        The state alone would leave those to rounding.
        """
        table = self._dynamics.switch_table
        resting = (self._resting(y, self._rate(y, solved), solved).T & table.can_slide).T
        return np.where(resting & ~np.isnan(solved), solved, self._dynamics.branches(self._t, y))

    def _resting(self, y: Array, rate: Array, branches: Array) -> Mask:
        """The watched switches of the state that slide, or stand still."""
        table = self._dynamics.switch_table
        still = self._look(y, rate, branches)[1] == 0
        plain = ~(table.dormant | table.timed | table.nested)
        return np.asarray((still.T & plain).T | (branches % 1 != 0))

    def _stay(self, y: Array, before: Array, after: Array) -> Array:
        """Keep the path on a surface whose own force does so, as where(v == 0, 0, f) does."""
        table = self._dynamics.switch_table
        arrives = ((after != before) & (before != 0)).ravel() & table.two_sided
        if not arrives.any():
            return after
        surface = np.isin(table.surfaces, table.surfaces[arrives]).reshape(before.shape)
        there = np.where(surface, 0.0, after)
        on, beyond = self.drift(y, there), self.drift(y, after)
        stays = np.abs(on) <= 1e-6 * np.abs(beyond)
        kept = np.isin(table.surfaces, table.surfaces[arrives & stays.ravel()])
        return np.where(kept.reshape(before.shape), 0.0, after)

    def _break_away(self, y: Array, before: Array, after: Array) -> Array:
        """Leave a surface as soon as its own force begins to move the path.

        That force may grow from zero, and would be slow to undo the path's tiny distance from it.
        """
        table, none = self._dynamics.switch_table, np.zeros(before.shape, bool)
        on = table.on_surface(before, none) & table.on_surface(after, none)
        on &= (before == 0) & (after == 0) & table.two_sided.reshape(before.shape)
        if not on.any():
            return after
        later = y + self._step * self._rate(y, after)
        rate = self._layout.rate(later, self._dynamics.force(self._t + self._step, later, after))
        own = self._look(y, rate, after)[1]
        beyond = self.drift(y, np.where(on & (own > 0), 1.0, after))
        return np.where(on & (beyond > 0) & (own > 1e-10 * beyond), 1.0, after)

    def _rate(self, y: Array, branches: Array) -> Array:
        return np.asarray(self._layout.rate(y, self._dynamics.force(self._t, y, branches)))

    def _look(
        self, y: Array, rate: Array, branches: Array, nudges: float = 1.0
    ) -> tuple[Array, Array]:
        """The switches' values, and their change over so many nudges."""
        step, values = nudges * self._step, self._dynamics.switches(self._t, y, branches)
        return values, self._dynamics.switches(self._t + step, y + step * rate, branches) - values

    def _follow(
        self, y: Array, rate: Array, branches: Array, earlier: tuple[Array, Array], free: Mask
    ) -> Array:
        """Settle the `free` switches whose argument has changed, and end slides that must end."""
        given = branches
        for _ in range(_DEEPEST):
            values, drift = self._look(y, rate, branches)
            sliding = branches % 1 != 0
            changed = free & ~sliding & ~np.isnan(values)
            changed &= (values != earlier[0]) | (drift != earlier[1])
            settled = given
            if changed.any():
                ahead = self._dynamics.switch_table.pieces(values + self._reach(drift))
                settled = np.where(changed, ahead, given)
            off = (1.0 * (values > 1) - (values < 0)) * (sliding & (values != earlier[0]))
            if (settled == branches).all() and not off.any():
                break
            branches, given = settled + off / 2, given + off / 2
        return branches

    def _pause(self, y: Array, rate: Array, branches: Array, earlier: Array, free: Mask) -> Array:
        """Settle the `free` switches for the instant alone, in which a near tie is a tie."""
        table, given = self._dynamics.switch_table, branches
        for _ in range(_DEEPEST):
            values, drift = self._look(y, rate, branches)
            reach = np.abs(self._reach(drift))
            below, above = table.pieces(values - reach), table.pieces(values + reach)
            changed = free & ((values != earlier) | (below != above)) & ~np.isnan(values)
            settled = np.where(changed, table.between(below, above), given)
            if (settled == branches).all():
                break
            branches = settled
        return branches

    def _reach(self, drift: Array) -> Array:
        """How far the switches move while the time of the instant is in doubt."""
        if self._arrival:
            (y, branches, reached), self._arrival = self._arrival, None
            values, own = self._look(y, self._rate(y, branches), branches)
            lower, upper = self._dynamics.bounds(branches)
            gaps = np.minimum(np.abs(values - lower), np.abs(values - upper))
            nudges = (2 * gaps + 8 * _EPSILON * np.abs(values)) / np.abs(own)
            found = nudges[reached & np.isfinite(nudges)].max(initial=0.0)
            self._blur = self._blur + min(found, _MOST_BLUR)
        return np.nan_to_num(drift * self._blur, posinf=0.0, neginf=0.0)

    def leaping(self, y: Array, branches: Array, reached: Mask) -> Mask:
        """The switches that change sign through a pole or a branch cut, and not through zero."""
        could = reached & self._dynamics.switch_table.may_leap.reshape(reached.shape)
        if not could.any():
            return could
        rate = np.nan_to_num(self._rate(y, branches))
        values, ahead = self._look(y, rate, branches, _BESIDE)
        _, behind = self._look(y, rate, branches, -_BESIDE)
        beside = np.minimum(np.abs(values + ahead), np.abs(values + behind))
        return np.asarray(could & (branches % 1 == 0) & (np.abs(values) > beside / 2))


def moves_within(
    dynamics: Dynamics, t: Array | float, y: Array, branches: Array, step: float, rate: Array
) -> Array:
    """±1 for each switch that a straight step takes out of its branch, and 0 for the others.

    One that only rests a hair beyond its breakpoint stays.
    """
    now = dynamics.switches(t, y, branches)
    ahead = dynamics.switches(t + step, y + step * np.nan_to_num(rate), branches)
    lower, upper = dynamics.bounds(branches)
    return np.asarray(1.0 * (ahead > np.fmax(upper, now)) - (ahead < np.fmin(lower, now)))
