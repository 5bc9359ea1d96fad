"""Levenberg–Marquardt in a trust region, over the unknowns of a fit."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.fitting.transform import Transform
from neural_ivp.fitting.trial import Requests, Trial, TrialRequest, ask

_WIDEST = 1.0  # step in the transform: a constant changes by a factor of e at most
_NARROWEST = 1e-9


class Point(NamedTuple):
    """Where a descent has ended."""

    transform: Transform
    u: Array
    trial: Trial
    remaining: Array | None = None  # the last step, too small to try; None without convergence
    steps: int = 0

    @property
    def values(self) -> Array:
        return self.transform.values(self.u)

    @property
    def sum_of_squares(self) -> float:
        return self.trial.sum_of_squares

    def ahead(self, longest: float) -> Array:
        """Add the remaining step to u without trying it, if it is shorter than `longest`."""
        if self.remaining is not None and np.abs(self.remaining).max() < longest:
            return self.u + self.remaining
        return self.u


@dataclass(frozen=True, kw_only=True)
class TrustRegion:
    """Minimises the cost ‖r‖² + pull² ‖u − anchor‖² over the first `rows` measurements.

    It has converged when a full step would lower the cost by less than `rtol` · cost + `atol`.
    The Jacobian's singular values below `cutoff` are taken for the solver's own error.
    """

    transform: Transform
    rows: int
    anchor: Array | float = 0.0
    pull: float = 0.0
    rtol: float = 0.0
    atol: float
    cutoff: float
    most_trials: int
    precise: bool = False

    def run(self, u: Array, most_attempts: float = math.inf) -> Requests[Point | None]:
        """Descend from u. Returns None if the problem can't be solved there."""
        trial = yield from self._try(u, most_attempts)
        return None if trial is None else (yield from self.descend(u, trial))

    def descend(self, u: Array, trial: Trial) -> Requests[Point]:
        """As `run`, where the trial at u is known.

        A valley along which a product of constants is fixed is straight in u, and one along which
        a difference is fixed is straight in the values. A poor step changes from one to the other.
        """
        radius, steps, straight_in_u = _WIDEST, 0, True
        for _ in range(self.most_trials):
            sizes, slopes, directions = self._model(u, trial)
            cost = self._cost(u, trial)
            negligible = self.rtol * cost + self.atol
            if slopes @ slopes <= negligible:
                return Point(self.transform, u, trial, -(slopes / sizes) @ directions, steps)
            step = _within(radius, sizes, slopes)
            promised = -(sizes * step) @ (2 * slopes + sizes * step)
            if radius < _NARROWEST or promised <= 0.01 * negligible:
                break
            change = step @ directions
            moved = u + change if straight_in_u else np.arcsinh(np.sinh(u) + np.cosh(u) * change)
            # A step that makes the problem far harder to solve counts as a failed one.
            tried = yield from self._try(moved, 100 + 5 * trial.attempts)
            gain = -1.0 if tried is None else (cost - self._cost(moved, tried)) / promised
            length = float(np.linalg.norm(step))
            if gain < 0.25:
                radius, straight_in_u = length / 3, not straight_in_u
            elif gain > 0.75:
                radius = min(max(radius, 2 * length), _WIDEST)
            if tried is not None and gain > 0:
                u, trial, steps = moved, tried, steps + 1
        return Point(self.transform, u, trial, None, steps)

    def _try(self, u: Array, most_attempts: float) -> Requests[Trial | None]:
        return ask(TrialRequest(self.transform.values(u), self.rows, self.precise, most_attempts))

    def _cost(self, u: Array, trial: Trial) -> float:
        return trial.sum_of_squares + self.pull**2 * float(np.sum((u - self.anchor) ** 2))

    def _model(self, u: Array, trial: Trial) -> tuple[Array, Array, Array]:
        """The singular values, the residuals' components, and the directions in the transform."""
        matrix = trial.triangle * np.append(self.transform.slopes(u), 1.0)
        prior = self.pull * np.column_stack((np.eye(len(u)), u - self.anchor))
        matrix = np.vstack((matrix, prior))
        left, sizes, right = np.linalg.svd(matrix[:, :-1], full_matrices=False)
        seen = sizes > max(self.cutoff, 1e-10 * sizes[0])
        return sizes[seen], (matrix[:, -1] @ left)[seen], right[seen]


def _within(radius: float, sizes: Array, slopes: Array) -> Array:
    """The damped Gauss–Newton step, with about the least damping that keeps it in the region."""
    step, damping = -slopes / sizes, 0.1
    while np.linalg.norm(step) > radius:
        step = -slopes / (sizes + damping * sizes[-1] * (sizes[-1] / sizes))
        damping *= 1.3
    return step
