"""What else changes in the instant at which a path crosses some switches.

The argument of a switch may hold other switches, as that of `t % 24 < 1` does, and so jump when
they change. It often lands on a breakpoint. Its branch is then the one that it is about to enter,
judged as far ahead as the instant itself is uncertain.
"""

import numpy as np

from neural_ivp._arrays import Array, Mask
from neural_ivp.problem.lookahead import DEEPEST, Lookahead


class Passage(Lookahead):
    def cross(self, y: Array, before: Array, after: Array) -> tuple[Array, Array]:
        """`after` differs from `before` in the switches that the path has reached.

        Returns the branches that follow, and those of the instant itself.
        """
        table, reached = self.dynamics.switch_table, after != before
        self.arrival = y, before, reached
        leaping = self.leaping(y, before, reached)
        if table.two_sided.any():
            after = self._stay(y, before, after)
        if not (table.nested.any() or (after % 1).any()):
            return after, np.where(leaping, after, table.between(before, after))
        rate = self.rate(y, before)
        earlier = values, drift = self.look(y, rate, before)
        whole = before % 1 == 0
        free = table.nested.reshape(before.shape) & whole
        inner = table.within((reached & ~leaping).ravel()).reshape(before.shape) & whole & ~reached
        if inner.any():  # rounding must not put a switch before the jump of its own argument
            ahead = table.pieces(values + self.reach(drift))
            after = np.where(inner & ((ahead - before) * self.reach(drift) > 0), ahead, after)
        instant = np.where(leaping, after, table.between(before, after))
        after = self._follow(y, rate, after, earlier, free)
        if table.two_sided.any():
            after = self._break_away(y, before, after)
        instant = np.where(whole, instant, table.between(before, after))
        jumped = self.dynamics.switches(self.t, y, after) != values
        return after, self._pause(y, rate, instant, values, free & (jumped | (after != before)))

    def reset(self, old: Array, new: Array, before: Array) -> tuple[Array, Mask]:
        """The branches after the state has jumped, and the switches that the jump has moved."""
        dynamics = self.dynamics
        moved = dynamics.switches(self.t, new) != dynamics.switches(self.t, old)
        after = np.where(moved, dynamics.branches(self.t, new), before)
        if moved.any() or (after % 1).any():
            rate = self.rate(new, after)
            earlier = self.look(old, rate, before)
            after = self._follow(new, rate, after, earlier, moved)
        return after, moved

    def _stay(self, y: Array, before: Array, after: Array) -> Array:
        """Keep the path on a surface whose own force does so, as where(v == 0, 0, f) does."""
        table = self.dynamics.switch_table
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
        table = self.dynamics.switch_table
        on = table.on_surface(before) & table.on_surface(after)
        on &= (before == 0) & (after == 0) & table.two_sided.reshape(before.shape)
        if not on.any():
            return after
        later = y + self.step * self.rate(y, after)
        rate = self.layout.rate(later, self.dynamics.force(self.t + self.step, later, after))
        own = self.look(y, rate, after)[1]
        beyond = self.drift(y, np.where(on & (own > 0), 1.0, after))
        return np.where(on & (beyond > 0) & (own > 1e-10 * beyond), 1.0, after)

    def _follow(
        self, y: Array, rate: Array, branches: Array, earlier: tuple[Array, Array], free: Mask
    ) -> Array:
        """Settle the `free` switches whose argument has changed, and end slides that must end."""
        given = branches
        for _ in range(DEEPEST):
            values, drift = self.look(y, rate, branches)
            sliding = branches % 1 != 0
            changed = free & ~sliding & ~np.isnan(values)
            changed &= (values != earlier[0]) | (drift != earlier[1])
            settled = given
            if changed.any():
                ahead = self.dynamics.switch_table.pieces(values + self.reach(drift))
                settled = np.where(changed, ahead, given)
            off = (1.0 * (values > 1) - (values < 0)) * (sliding & (values != earlier[0]))
            if (settled == branches).all() and not off.any():
                break
            branches, given = settled + off / 2, given + off / 2
        return branches

    def _pause(self, y: Array, rate: Array, branches: Array, earlier: Array, free: Mask) -> Array:
        """Settle the `free` switches for the instant alone, in which a near tie is a tie."""
        table, given = self.dynamics.switch_table, branches
        for _ in range(DEEPEST):
            values, drift = self.look(y, rate, branches)
            reach = np.abs(self.reach(drift))
            below, above = table.pieces(values - reach), table.pieces(values + reach)
            changed = free & ((values != earlier) | (below != above)) & ~np.isnan(values)
            settled = np.where(changed, table.between(below, above), given)
            if (settled == branches).all():
                break
            branches = settled
        return branches
