"""Newton's steps on the output layer, for a window in which the force is stiff.

The cost is taken on as many points as there are unknowns, so its minimum is zero. They are Radau's
points, which crowd towards the window's end and include it: that damps the modes that decay too
fast to follow. A second-order coordinate's initial velocity is not built in here. Its residual is
added to the equation's, which is what keeps a stiff spring stable.
"""

import numpy as np
from numpy.polynomial import legendre

from neural_ivp._arrays import Array, Mask
from neural_ivp.problem.layout import Layout
from neural_ivp.solvers.windows.basis import Basis
from neural_ivp.solvers.windows.factors import Factoriser, Solve
from neural_ivp.solvers.windows.projection import features_along
from neural_ivp.solvers.windows.sparsity import Sparsity
from neural_ivp.solvers.windows.window import Start, Window, groups

MOST_STEPS = 24
_UNKNOWNS = 20
_FEW_UNKNOWNS, _LOOSE = 14, 3e-6  # for a large system whose target is above that
_MOST_DENSE = 16  # components of a state for which J is taken at every node from the first
_MOST_EXACT = 100  # and for which that is done where a frozen J can't work
_NOISE = 1e-9  # a relative step below this that has stopped falling is rounding
_CONTRACTED = 0.02  # of the first step


class Stiff:
    """Solves one member's window."""

    def __init__(
        self, basis: Basis, layout: Layout, sparsity: Sparsity, direction: int, target: float
    ) -> None:
        self._basis, self._layout, self._sparsity = basis, layout, sparsity
        self._groups = groups(layout, basis, direction, order=1)
        to_layer = self._groups[0].projection.to_layer
        few = target > _LOOSE and sparsity.size > _MOST_DENSE  # each pair costs a factorisation
        self._spare = max(0, len(to_layer) - (_FEW_UNKNOWNS if few else _UNKNOWNS))
        count = len(to_layer) - self._spare
        self._u = np.append(legendre.legroots([0] * (count - 1) + [-1, 1])[:-1] + 1, 2.0)
        values, slopes, _ = features_along(basis, self._u, direction) @ to_layer[:count].T
        # The unknowns are the change of the state at the nodes, which fixes the coefficients.
        self._to_coefficients = np.linalg.pinv(values.T)
        self._derivative = self._to_coefficients @ slopes.T
        self._factoriser = Factoriser(sparsity, self._derivative)
        self._nearest = np.abs(basis.s[:, None] + 1 - self._u).argmin(axis=1)

    def solve(self, start: Start, accuracy: float, singular: bool) -> Window:
        """`singular` says that J is unbounded at the start, so that no frozen one will do."""
        layout, tau, t = self._layout, start.tau[0], start.times(self._u)
        exact = self._sparsity.size <= (_MOST_EXACT if singular else _MOST_DENSE)
        change = np.zeros((len(start.state), len(self._u)))
        first, last, stale, converged, factorisations = 0.0, np.inf, True, False, 0
        for step in range(1, MOST_STEPS + 1):
            state = (start.state + change)[:, None]
            residual = tau * layout.rate(state, start.force(t, state))[:, 0]
            residual -= change @ self._derivative
            sizes = np.maximum(np.abs(state).max(axis=-1), start.floors)
            if stale:
                units = np.maximum(sizes, np.abs(residual[:, :1]) * (sizes == start.floors))
                entries, solve = self._factorise(start, t, state, units, exact)
                factorisations += 1
            correction = solve(residual / units) * units
            if not residual.any(axis=1).all():
                correction[self._undisturbed(residual, entries)] = 0.0
            change += correction
            size = (np.abs(correction) / np.maximum(sizes, np.abs(change[:, -1:]))).max()
            rate = size / last
            remaining = size * min(rate, 1.0) if step > 2 else size
            first = first or size
            converged = remaining <= accuracy or (size < _NOISE and rate > 0.7)
            # In a thin layer the steps are small because J is steep, though no solution is near.
            if converged and size > max(_CONTRACTED * first, 1e-14):
                noise = abs(tau) * start.dynamics.rounding(t, state, start.branches)[:, 0]
                allowed = np.maximum(30 * noise, accuracy * sizes[layout.driven])
                converged = bool((np.abs(residual[layout.driven]) <= allowed).all())
            if converged or not size < 1e6 or (step > 4 and rate > 1):
                break
            if exact:
                stale = size > 0.03 or (rate > 0.1 and not stale)
            else:
                stale = (step == 1 and size > 0.1) or (rate > 0.4 and factorisations < 3)
            last = size
        coefficients = np.zeros((len(layout.every), 1, len(self._u) + self._spare))
        coefficients[:, 0, : len(self._u)] = change[layout.every] @ self._to_coefficients
        parts = [coefficients[group.coordinates] for group in self._groups]
        stiffness = (self._sparsity.multiply(np.abs(entries), sizes) / sizes)[layout.driven]
        damping = 1 + (stiffness[:, None, self._nearest] if exact else stiffness[:, None])
        outcome = np.array([float(step)]), np.array([converged])
        return Window(
            start, self._basis, layout, self._groups, parts, *outcome, damping, self._spare
        )

    def _undisturbed(self, residual: Array, entries: Array) -> Mask:
        """Components that nothing moves. The factorisation's rounding must not move them either."""
        still, acting = np.count_nonzero(residual, axis=1) == 0, entries.any(axis=1)
        rows, columns = self._sparsity.rows[acting], self._sparsity.columns[acting]
        while (woken := still[rows] & ~still[columns]).any():
            still[rows[woken]] = False
        return still

    def _factorise(
        self, start: Start, t: Array, state: Array, units: Array, exact: bool
    ) -> tuple[Array, Solve]:
        """τJ's entries, and the solver in `units`, which lets pivoting compare like with like."""
        sparsity, middle = self._sparsity, len(self._u) // 2
        at = slice(None) if exact else slice(middle, middle + 1)
        entries = start.tau[0] * sparsity.entries(start.jacobian(t[:, at], state[..., at]))[:, 0]
        scaled = entries * (units[sparsity.columns] / units[sparsity.rows])
        factoriser = self._factoriser
        return entries, factoriser.at_every_node(scaled) if exact else factoriser.frozen(
            scaled[:, 0]
        )
