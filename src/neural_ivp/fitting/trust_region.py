"""Levenberg–Marquardt in a trust region, over the unknowns of a fit."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.fitting.transform import Transform
from neural_ivp.fitting.trial import Asking, Trial, TrialRequest

_WIDEST = 1.0  # step in the transform: a constant changes by a factor of e at most
_NARROWEST = 1e-9


class Point(NamedTuple):
    u: Array
    trial: Trial
    remaining: Array | None = None  # the step that wasn't worth a trial; None if it gave up
    steps: int = 0

    def ahead(self, longest: float) -> Array:
        """Take the remaining step on trust, if it is short."""
        short = self.remaining is not None and np.abs(self.remaining).max() < longest
        return self.u + self.remaining if short else self.u  # type: ignore[operator]


@dataclass(frozen=True)
class TrustRegion:
    """Minimises ‖r‖² + pull² ‖u − anchor‖² over the first `measurements`.

    It ends when a full step promises less than `share` of that sum, plus `least`. The Jacobian's
    singular values below `blind` are the solver's own noise.
    """

    transform: Transform
    measurements: int
    anchor: Array
    pull: float
    share: float
    least: float
    blind: float
    most_trials: int
    precise: bool = False

    def run(self, u: Array) -> Asking[Point | None]:
        trial = yield TrialRequest(self.transform.values(u), self.measurements, self.precise)
        return None if trial is None else (yield from self.go_on(u, trial))

    def go_on(self, u: Array, trial: Trial) -> Asking[Point]:
        radius, steps = _WIDEST, 0
        for _ in range(self.most_trials):
            sizes, slopes, directions = self._model(u, trial)
            cost = self._cost(u, trial)
            if slopes @ slopes <= self.share * cost + self.least:
                return Point(u, trial, -(slopes / sizes) @ directions, steps)
            step = _within(radius, sizes, slopes)
            promised = -(sizes * step) @ (2 * slopes + sizes * step)
            if radius < _NARROWEST or promised <= 0.01 * (self.share * cost + self.least):
                break
            moved = u + step @ directions
            # Values that make the problem far harder are taken for a failed step.
            allowed = 100 + 5 * trial.attempts
            tried = yield TrialRequest(
                self.transform.values(moved), self.measurements, self.precise, allowed
            )
            gain = -1.0 if tried is None else (cost - self._cost(moved, tried)) / promised
            length = float(np.linalg.norm(step))
            if gain < 0.25:
                radius = length / 3
            elif gain > 0.75:
                radius = min(max(radius, 2 * length), _WIDEST)
            if tried is not None and gain > 0:
                u, trial, steps = moved, tried, steps + 1
        return Point(u, trial, None, steps)

    def _cost(self, u: Array, trial: Trial) -> float:
        return trial.sum_of_squares + self.pull**2 * float(np.sum((u - self.anchor) ** 2))

    def _model(self, u: Array, trial: Trial) -> tuple[Array, Array, Array]:
        """The singular values, the residuals' components, and the directions in the transform."""
        matrix = trial.triangle * np.append(self.transform.slopes(u), 1.0)
        prior = self.pull * np.column_stack((np.eye(len(u)), u - self.anchor))
        matrix = np.vstack((matrix, prior))
        left, sizes, right = np.linalg.svd(matrix[:, :-1], full_matrices=False)
        seen = sizes > max(self.blind, 1e-10 * sizes[0])
        return sizes[seen], (matrix[:, -1] @ left)[seen], right[seen]


def _within(radius: float, sizes: Array, slopes: Array) -> Array:
    """The damped Gauss–Newton step, with about the least damping that keeps it in the region."""
    step, damping = -slopes / sizes, 0.1
    while np.linalg.norm(step) > radius:
        step = -slopes / (sizes + damping * sizes[-1] * (sizes[-1] / sizes))
        damping *= 1.3
    return step
