"""Steps with no factorisation, for windows in which the force is not stiff.

Dropping the force's Jacobian from the Gauss–Newton matrix leaves the basis alone, whose
pseudo-inverse serves every window, coordinate and member. A step is then one evaluation of the
force and one matrix product. `Sweep` works on NumPy arrays and on torch tensors alike.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.problem.layout import Layout
from neural_ivp.solvers.windows.basis import Basis
from neural_ivp.solvers.windows.window import Group, Start, Window, product

MOST_STEPS = 54
_CHECK_EVERY = 2  # steps; measuring the change costs as much as a small force does
_HUMP = 20  # steps for which the change may grow before it falls
_NOISE = 1e-9  # a relative change below this that has stopped falling is rounding


class Sweep:
    """The map from a state at the cost's points, (state, members, points), to the next one."""

    def __init__(
        self,
        force: Callable[[Any], Any],
        groups: Sequence[Group],
        state: Any,
        tau: Any,
        library: Any = np,
    ) -> None:
        """`state` is (state, members) and `tau` (members,). `library` is numpy or torch."""
        self._force, self._groups, self._library = force, groups, library
        # Flattening puts it in row-major order, and so all that is made from it.
        self._state, self._tau = state.reshape(-1).reshape(*state.shape, 1), tau[:, None]
        self._gains = library.stack((self._tau * self._tau, self._tau))[:, None]  # τ², τ
        # The path with no force, which is also the first guess.
        self.coasting = self._state * library.ones_like(groups[0].projection.line[0])
        for order, own, velocities, matrices in groups:
            if order == 2:
                self.coasting[own] += self._state[velocities] * self._tau * matrices.line[0]
                self.coasting[velocities] = self._state[velocities] * matrices.line[1]

    def __call__(self, state: Any) -> Any:
        self._latest = force = self._force(state)
        parts = []
        for order, own, _, matrices in self._groups:
            rows = force[own]
            part = (rows.reshape(-1, rows.shape[-1]) @ matrices.sweep).reshape(order, *rows.shape)
            part *= self._gains[-order:]
            parts.append(part)
        if len(parts) == 1:
            change = part.reshape(state.shape)
        else:
            change = self._library.empty_like(state)
            change[self._groups[0].coordinates] = parts[0][0]
            change[own], change[self._groups[1].velocities] = part
        change += self.coasting
        return change

    def positions_after(self, steps: int) -> Any:
        """Half the work of a step, for a force that reads no velocity. The velocities coast."""
        ((_, own, _, matrices),) = self._groups
        state, coasting, gain = 1.0 * self.coasting, self.coasting[own], self._gains[0]
        positions = state[own]
        flat, matrix = positions.reshape(-1, state.shape[-1]), matrices.sweep[0]
        for _ in range(steps):
            self._library.matmul(self._force(state).reshape(flat.shape), matrix, out=flat)
            positions *= gain
            positions += coasting
        return state

    def coefficients(self) -> list[Any]:
        """Those of the last state that was returned, for each group."""
        found = []
        for order, own, velocities, matrices in self._groups:
            fitted = product(self._latest[own], matrices.fit) * self._gains[-order]
            if order == 2:
                line = self._state[velocities] * self._tau
                fitted = self._library.concatenate((line, fitted), axis=-1)
            found.append(fitted)
        return found

    def change(self, before: Any, after: Any, floors: Any) -> Any:
        """The largest relative change of any component, for each member."""
        largest = np.maximum.reduce if self._library is np else self._library.amax
        sizes = self._library.maximum(largest(abs(after), -1), floors)
        return largest(largest(abs(after - before), -1) / sizes, 0)


class Picard:
    """Solves the windows of many members at once, on the CPU or on a torch device."""

    def __init__(
        self,
        basis: Basis,
        layout: Layout,
        groups: list[Group],
        device: Any,
        positional: bool = False,
    ) -> None:
        """`device` is None for NumPy. A `positional` force reads no velocity."""
        self._basis, self._layout, self._groups, self._device = basis, layout, groups, device
        self._u = basis.s[1::2] + 1
        self._positional = positional
        self._placed = [g._replace(projection=g.projection.converted(self._place)) for g in groups]

    def solve(self, start: Start, accuracy: float, expected: float) -> Window:
        """Step until each member's change is below `accuracy`, or can't get there.

        No change is measured until near the `expected` number of steps.
        """
        sweep, floors = self.sweep(start), self._place(start.floors)
        steps, last = np.full(len(start.time), float(MOST_STEPS)), np.full(len(start.time), np.inf)
        pending, converged = np.ones(len(start.time), bool), np.zeros(len(start.time), bool)
        due = max(6, int(expected) - _CHECK_EVERY)
        taken = due - 2 if self._positional else 0
        state = sweep.positions_after(taken) if taken else sweep.coasting
        for step in range(taken + 1, MOST_STEPS + 1):
            before, state = state, sweep(state)
            if step < due:
                continue
            due, change = step + _CHECK_EVERY, self._fetch(sweep.change(before, state, floors))
            done = change <= accuracy
            if step >= _HUMP:
                done |= (change < _NOISE) & (change > 0.7 * last)
            if done.all() and pending.all():
                steps[:], converged[:] = step, True
                break
            ended = pending & (done | np.isnan(change))
            steps[ended], converged[ended], last = step, done[ended], change
            pending &= ~ended
            if not pending.any():
                break
        coefficients = [self._fetch(part) for part in sweep.coefficients()]
        return Window(
            start, self._basis, self._layout, self._groups, coefficients, steps, converged
        )

    def solve_train(self, start: Start, accuracy: float) -> Window:
        """The members are windows in a row, and only the first one's initial state is known."""
        t, state, last = start.times(self._u), start.state[..., None] + 0 * self._u, np.inf
        for step in range(1, MOST_STEPS + 1):
            sweep = Sweep(partial(start.force, t), self._groups, start.state, start.tau)
            before, after = state, sweep(state)
            coefficients, gains = sweep.coefficients(), np.empty_like(start.state)
            for (order, own, velocities, matrices), c in zip(
                self._groups, coefficients, strict=True
            ):
                gains[own] = c @ matrices.jets[0, :, -1]
                if order == 2:
                    gains[velocities] = (
                        c @ matrices.jets[1, :, -1] / start.tau - start.state[velocities]
                    )
            handed = start.state[:, :1] + (np.cumsum(gains, axis=1) - gains)
            state, start = after + (handed - start.state)[..., None], start._replace(state=handed)
            sizes = np.maximum(np.abs(handed).max(axis=1, keepdims=True), start.floors)
            change = sweep.change(before, state, sizes).max()
            if (done := change <= accuracy or (step >= _HUMP and 0.7 * last < change < _NOISE)) or (
                np.isnan(change)
            ):
                break
            last = change
        steps, converged = np.full(len(t), float(step)), np.full(len(t), done)
        return Window(
            start, self._basis, self._layout, self._groups, coefficients, steps, converged
        )

    def sweep(self, start: Start) -> Sweep:
        t = start.times(self._u)
        if self._device is None:
            return Sweep(lambda y: start.force(t, y), self._groups, start.state, start.tau)
        import torch

        times, state, tau = (self._place(each) for each in (t, start.state, start.tau))
        branches = None if start.branches is None else self._place(start.branches)

        def force(y: Any) -> Any:
            frozen = start.dynamics.force(times, y, branches)
            if branches is None:
                return frozen
            return torch.where(frozen.isfinite(), frozen, start.dynamics.force(times, y))

        return Sweep(force, self._placed, state, tau, torch)

    def _place(self, array: Array) -> Any:
        if self._device is None:
            return array
        import torch

        return torch.tensor(array, dtype=torch.float64, device=self._device)

    def _fetch(self, array: Any) -> Array:
        return array if self._device is None else array.numpy(force=True)
