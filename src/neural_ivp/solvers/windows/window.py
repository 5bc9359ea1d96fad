"""Gauss–Newton on the output layer of one window."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from neural_ivp._arrays import Array
from neural_ivp.problem import Problem
from neural_ivp.problem.scanning import Sides, frozen_force, frozen_linearisation
from neural_ivp.solvers.cost import Cost, Weighting, residual_jacobian, residual_vector
from neural_ivp.solvers.grid import TimeGrid
from neural_ivp.solvers.windows.basis import Basis

_MOST_STEPS = 12
_REFACTOR = 3e-3  # the Jacobian is kept until the solution has moved by this, relatively


@dataclass
class Attempt:
    """One try at a window. Unless `misfit` is finite, only `steps` and `undefined` are set."""

    misfit: float = np.inf  # the largest relative residual, between the grid's points too
    undefined: bool = False  # the force was not finite somewhere
    steps: Array = field(init=False)  # a row for each: cost, action, then the residuals' sizes
    layer: Array = field(init=False)  # (coordinates, width + 1)
    times: Array = field(init=False)  # from the window's start to its end, in either direction
    states: Array = field(init=False)  # at `times`
    peaks: Array = field(init=False)  # the largest size of each component of `states`
    end_state: Array = field(init=False)
    jacobian: Array = field(init=False)  # of the force by the state, on the grid


class WindowSolver:
    """Minimises the cost of a window, with the window's own τ and λ.

    τ is half the window's length. λ is the size there of a first-order coordinate, and τ times
    the size of a second-order one's velocity. The unknowns describe q − q(start), so that a small
    motion about a large offset keeps its digits.
    """

    def __init__(
        self, problem: Problem, weighting: Weighting, grid: TimeGrid, basis: Basis
    ) -> None:
        self.dynamics = problem.dynamics
        self.weighting, self.layout = weighting, weighting.layout
        self.grid, self.basis = grid, basis
        self._on_grid = np.ascontiguousarray(basis.jets[:, :, ::2])

    def solve(
        self, start: float, end: float, state: Array, sides: Sides, floors: Array, target: float
    ) -> Attempt:
        """`sides` freezes the force's switches. Sizes below `floors`, (state,), count as those."""
        with np.errstate(all="ignore"):
            window = _Window(self, start, end, state, sides, floors)
            attempt = window.solve(target)
            attempt.steps = window.metrics()
            return attempt


class _Window:
    def __init__(
        self,
        solver: WindowSolver,
        start: float,
        end: float,
        state: Array,
        sides: Sides,
        floors: Array,
    ) -> None:
        self.solver, self.layout, self.basis = solver, solver.layout, solver.basis
        self.sides, self.floors = sides, floors
        self.tau = abs(end - start) / 2
        self.first = 0 if end > start else -1  # the index of the starting point
        self.times = min(start, end) + 2 * self.tau * self.basis.fractions
        self.rates = self.tau ** -np.arange(3.0)[:, None, None]  # d/dt over d/ds
        self.tangents = solver._on_grid * self.rates[..., None]
        self.negligible = (0.1 * self.basis.floor) ** 2
        count = len(self.layout.every)
        self.offset = state[:count, None]
        self.wanted = np.concatenate((np.zeros(count), state[count:]))
        self.history: list[tuple[float, Array, Array, Array]] = []  # cost, state, residuals

    def solve(self, target: float) -> Attempt:
        attempt = Attempt()
        dynamics, times = self.solver.dynamics, self.times[::2]
        unknowns = self._coast()
        moved = last = np.inf
        settled = False
        for _ in range(_MOST_STEPS):
            refactor = moved > _REFACTOR and not settled
            state, top, initial = self._evaluate(self.solver._on_grid, unknowns)
            if refactor:
                force, jacobian = frozen_linearisation(dynamics, times, state, self.sides)
                cost = self._cost(state, jacobian)
            else:
                force = frozen_force(dynamics, times, state, self.sides)
            equation = top - force
            residuals = residual_vector(cost, equation, initial)
            total = float(residuals @ residuals)
            if not np.isfinite(total):
                attempt.undefined = not np.isfinite(force).all()
                return attempt
            self.history.append((total, state, equation, initial))
            if settled or not residuals.any() or (last < np.inf and total <= self.negligible):
                attempt.jacobian = jacobian
                return self._finish(attempt, unknowns)
            if refactor:
                at_start = self.tangents[:, :, self.first]
                matrix = residual_jacobian(cost, self.layout, jacobian, self.tangents, at_start)
                factors, moved = _Factors(matrix, len(unknowns)), 0.0
            step = factors.solve(residuals)
            if not equation.any(axis=1).all():
                step[self._resting(equation, jacobian)] = 0.0
            unknowns = unknowns - step
            size = np.abs(step / self.lengths[:, None]).max()
            moved += size
            # Stop when the next step would change nothing, or when only rounding is left.
            settled = last < np.inf and size < 1e-6 and (size * size < 1e-3 * target * last)
            settled |= 0.3 * last < size < 1e-6
            if not np.isfinite(size) or (len(self.history) > 3 and size > max(last, 1e-6)):
                break
            last = size
        return attempt

    def metrics(self) -> Array:
        """The rows of `Attempt.steps`. All steps at once cost little more than one."""
        if not self.history:
            return np.empty((0, 2 + len(self.offset) + len(self.wanted)))
        dynamics, grid = self.solver.dynamics, self.solver.grid
        costs, states, equations, initials = map(np.array, zip(*self.history, strict=True))
        actions = np.full_like(costs, np.nan)
        if dynamics.has_lagrangian:
            lagrangians = dynamics.lagrangian(self.times[::2], states.swapaxes(0, 1))
            actions = 2 * self.tau * (lagrangians @ grid.quadrature)
        weighted = equations * np.sqrt(2 * grid.weights)
        rms = np.hypot.reduce(weighted, axis=-1)  # squares may underflow
        return np.column_stack((costs, actions, rms, np.abs(initials)))

    def _coast(self) -> Array:
        """The first guess: keep the starting velocity."""
        unknowns = np.zeros((len(self.offset), self.basis.jets.shape[-1]))
        second = self.layout.second
        if len(second) and unknowns.shape[1] > 1:
            value, slope, _ = self.tangents[:, second, self.first, 1]
            unknowns[second, 1] = np.nan_to_num(self.wanted[len(unknowns) :] / slope, posinf=0.0)
            unknowns[second, 0] = -value * unknowns[second, 1]
        return unknowns

    def _evaluate(self, basis: Array, unknowns: Array) -> tuple[Array, Array, Array]:
        """The state, the highest derivatives, and the residuals of the initial values."""
        jets = (basis @ unknowns[:, :, None])[..., 0] * self.rates
        initial = self.layout.state(jets[:, :, self.first]) - self.wanted
        jets[0] += self.offset
        return self.layout.state(jets), self.layout.highest(jets), initial

    def _cost(self, state: Array, jacobian: Array) -> Cost[Array]:
        """Also sets `lengths` and `damping`, by which steps and the misfit are measured."""
        layout = self.layout
        sizes = np.maximum(np.abs(state).max(axis=1), self.floors)
        lengths = sizes[layout.driven] * self.tau ** (layout.orders - 1)
        # Where the force is stiff, the least error in the state makes a large residual. Such a
        # point weighs less, so that the residual measures the error in the state that explains it.
        stiffness = (sizes @ np.abs(jacobian)) * (self.tau**layout.orders / lengths)[:, None]
        self.damping = 1 / (1 + stiffness)
        self.lengths = lengths
        weights = 2 * self.tau * self.solver.grid.weights * self.damping**2
        return self.solver.weighting.cost(self.tau, lengths, weights)

    def _resting(self, equation: Array, jacobian: Array) -> NDArray[np.intp]:
        """Coordinates that nothing disturbs. The factorisation's rounding must not move them."""
        resting = np.count_nonzero(equation, axis=1) == 0
        resting[self.layout.coordinate[self.wanted != 0]] = False
        depends = np.count_nonzero(jacobian, axis=2) > 0
        while (woken := resting & depends[:, ~resting[self.layout.coordinate]].any(1)).any():
            resting &= ~woken
        return np.flatnonzero(resting)

    def _finish(self, attempt: Attempt, unknowns: Array) -> Attempt:
        """Measure the residual on the grid and between its points, and build the output layer."""
        layout = self.layout
        state, top, initial = self._evaluate(self.basis.jets, unknowns)
        dynamics = self.solver.dynamics
        force = frozen_force(dynamics, self.times, state, self.sides)
        misfit = np.abs(top - force)
        if np.spacing(abs(self.times[0])) > 1e-14 * self.tau:
            # Far from t = 0 the grid's times are rounded, which makes noise that no window can fit.
            nudged = dynamics.force(np.nextafter(self.times, self.times.mean()), state, self.sides)
            noise = np.median(np.nan_to_num(np.abs(nudged - force)), axis=1, keepdims=True)
            misfit = np.maximum(misfit - 3 * noise, 0.0)
        misfit[:, ::2] *= self.damping
        misfit[:, 1::2] *= np.minimum(self.damping[:, 1:], self.damping[:, :-1])
        worst = (misfit.max(axis=1) * self.tau**layout.orders / self.lengths).max()
        if not np.isfinite(worst):
            attempt.undefined = True
            return attempt
        jumps = np.abs(initial) * self.tau**layout.derivative / self.lengths[layout.coordinate]
        attempt.misfit = float(max(worst, jumps.max()))
        attempt.layer = (self.basis.to_layer @ unknowns[:, :, None])[..., 0]
        attempt.layer[:, -1] += self.offset[:, 0]
        at_end = (self.basis.ends[~self.first] * attempt.layer).sum(axis=-1)
        attempt.end_state = layout.state(at_end * self.rates[..., 0])
        order = slice(None, None, 1 if self.first == 0 else -1)
        attempt.times, attempt.states = self.times[order], state[:, order]
        attempt.peaks = np.abs(state).max(axis=1)
        return attempt


class _Factors:
    """A QR factorisation. The normal equations would lose half the digits of a stiff window."""

    def __init__(self, matrix: Array, coordinates: int) -> None:
        self.count = coordinates
        self.qr, self.reflectors = lapack.dgeqrf(matrix, lwork=64 * matrix.shape[1])[:2]

    def solve(self, residuals: Array) -> Array:
        rotated = lapack.dormqr("L", "T", self.qr, self.reflectors, residuals[:, None], 1)[0]
        step, singular = lapack.dtrtrs(self.qr, rotated)
        step = step[: self.qr.shape[1]].reshape(self.count, -1)
        return step * np.nan if singular else step
