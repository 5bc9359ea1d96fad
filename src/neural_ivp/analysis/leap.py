"""The reference's step away from a point at which the force has no value, or no correct digit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import block_diag, csc_array, eye_array, kron
from scipy.sparse.linalg import spsolve

from neural_ivp._arrays import Array
from neural_ivp.analysis.radau import Rule, radau

_SHARES = 4.0 ** -np.arange(16)  # of the longest step: the last is short enough to be rough


@dataclass(frozen=True)
class Leap:
    """A polynomial through `states`, (state, points), at the rule's points."""

    rule: Rule
    start: float
    end: float
    states: Array

    def __call__(self, t: Array | float) -> Array:
        weights = self.rule.interpolation((np.asarray(t) - self.start) / (self.end - self.start))
        return np.asarray(self.states @ weights.T).reshape(len(self.states), *np.shape(t))


def leap(
    rate: Callable[[float, Array], Array],
    jacobian: Callable[[float, Array], csc_array],
    rounding: Callable[[Array, Array], Array],
    start: tuple[float, Array],
    limit: float,
    tolerances: tuple[float, Array],
) -> Leap | None:
    """Radau collocation, which never samples its start, over the longest step that holds.

    It holds if two rules agree, as far as the `rounding` of the rate lets them. A long step keeps
    clear of that rounding in a force like (1 − cos t)/t². Returns None if no step is finite.
    """
    (t, _), (rtol, atol), best, least = start, tolerances, None, np.inf
    for end in dict.fromkeys((t + (limit - t) * _SHARES).tolist()):
        if end == t:
            break
        rough, fine = (_collocate(rate, jacobian, start, end, radau(size)) for size in (7, 9))
        times, states = t + (end - t) * fine.rule.nodes, fine.states[:, 1:]
        noise = rounding(times, states) @ fine.rule.weights * abs(end - t)
        allowed = atol + rtol * np.abs(states).max(axis=1) + 3 * noise
        error = (np.abs(rough(times) - states).max(axis=1) / allowed).max()
        if error < least:
            best, least = fine, error
        if error <= 1:
            break
    return best


def _collocate(
    rate: Callable[[float, Array], Array],
    jacobian: Callable[[float, Array], csc_array],
    start: tuple[float, Array],
    end: float,
    rule: Rule,
) -> Leap:
    t, y = start
    times, states = t + (end - t) * rule.nodes, np.tile(y, (rule.size, 1))
    integral = (end - t) * rule.integrals[0]
    spread = kron(integral, eye_array(len(y)))
    for _ in range(8):
        points = list(zip(times.tolist(), states, strict=True))
        defect = y + integral @ np.array([rate(*point) for point in points]) - states
        matrix = eye_array(states.size) - spread @ block_diag([jacobian(*p) for p in points])
        step = spsolve(csc_array(matrix), defect.ravel()).reshape(states.shape)
        states = states + step
        if not (np.abs(step) > 1e-14 * np.abs(states).max(axis=0)).any():
            break
    return Leap(rule, t, end, np.column_stack((y, states.T)))
