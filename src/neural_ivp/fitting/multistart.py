"""Find the best minimum of the sum of squares, from guesses that may be far off.

A wrong frequency has a local minimum for every period by which it slips over the data. So a
descent begins on the measurements nearest to the initial time, and takes in the others by stages.
Where that ends in a doubtful fit, it is repeated from other starts around the guess.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from neural_ivp._arrays import Array
from neural_ivp.fitting.measurements import Measurements
from neural_ivp.fitting.transform import Transform
from neural_ivp.fitting.trial import Asking, TrialRequest
from neural_ivp.fitting.trust_region import Point, TrustRegion
from neural_ivp.problem.variation import Variation

ROUGH, PRECISE = 1e-8, 1e-11  # the accuracy of a trial's windows

_STARTS = 40
_CONFIRMATIONS = 4  # starts that must agree on a doubtful fit
_REACH = 1.4  # of the starts, in the transform: a factor of four either way
_EXACT = 1e-5  # residuals this small, beside the data's spread, are the rough trials' own error
_NEAR = 0.3  # a guess that is this close needs no stages
_CLOSE = 0.15  # residuals this small are hardly those of a wrong minimum


class Multistart:
    """`values` holds the best that `run` has found so far."""

    def __init__(self, variation: Variation, measurements: Measurements) -> None:
        self.transform, self.measurements = Transform(variation), measurements
        self.values = variation.values
        self._constants = np.array([q.component is None for q in variation.quantities])
        self._best: Point | None = None
        self._spread = math.sqrt(len(measurements)) * measurements.spread

    def run(self) -> Asking[None]:
        guess, count = self.transform.guess, len(self.measurements)
        first = yield TrialRequest(self.values, count)
        if first and math.sqrt(first.sum_of_squares) < _NEAR * self._spread:
            self._offer((yield from self._descent(count, guess, 0.0).go_on(guess, first)))
        agreed = 0
        for start in self._starts():
            if self._convincing() or agreed >= _CONFIRMATIONS:
                break
            before = self._best
            found = yield from self._by_stages(start)
            self._offer(found)
            if found and before and self._alike(found, before):
                agreed += self._explains(found)
            elif self._best is not before:
                agreed = 1
        if self._best:
            yield from self._restore_signs(self._best)
            yield from self._polish(self._best)

    def _starts(self) -> Iterator[Array]:
        """The guess; then, in turn, a point of an even scatter round it, and one near the best."""
        guess = self.transform.guess
        yield guess
        golden = 2.0  # the root of x^(d+1) = x + 1, whose powers spread points evenly in a cube
        for _ in range(40):
            golden = (1 + golden) ** (1 / (len(guess) + 1))
        for index in range(1, _STARTS):
            offset = 2 * ((0.5 + index * golden ** -np.arange(1.0, len(guess) + 1)) % 1) - 1
            if index % 4 or self._best is None:
                yield guess + _REACH * offset
            else:
                yield self._best.u + 0.2 * offset

    def _by_stages(self, start: Array) -> Asking[Point | None]:
        """Each stage is pulled towards `start`, so that a few noisy values can't lead it far."""
        measurements, total = self.measurements, len(self.measurements)
        least = 1.0 if measurements.stated else _EXACT * measurements.spread
        noise = max(least, 0.1 * measurements.spread)
        u, done = start, int(np.searchsorted(measurements.distances, 0.0, side="right"))
        count = self._next_stage(done, 1.0)
        while True:
            found = yield from self._descent(count, start, noise).run(u)
            if found is None:  # the solution didn't get that far
                if count <= self._next_stage(done, 1.0):
                    return None
                count = max((done + count) // 2, self._next_stage(done, 1.0))
                continue
            if (
                self._best
                and found.trial.sum_of_squares
                > 1.5 * self._best.trial.sum_of_squares + 10 * noise**2
            ):
                return None  # more measurements can only add to it
            if count == total:
                return (yield from self._descent(total, start, 0.0).go_on(found.u, found.trial))
            if (spare := count - len(u)) > 2:
                noise = max(least, noise / 2, math.sqrt(found.trial.sum_of_squares / spare))
            u, done = found.u, count
            count = self._next_stage(done, 1.5 if found.steps else 2.0)

    def _next_stage(self, done: int, growth: float) -> int:
        """How many lie within `growth` times the distance covered; at least one more time's."""
        distances = self.measurements.distances
        if done == len(distances):
            return done
        reach = max(distances[done], growth * distances[max(done - 1, 0)])
        return int(np.searchsorted(distances, reach, side="right"))

    def _descent(self, count: int, anchor: Array, noise: float) -> TrustRegion:
        """With `noise` it is a stage, which need only come within a standard error of its end."""
        floor = ROUGH * self._spread
        if noise:
            return TrustRegion(self.transform, count, anchor, noise, 0.0, 0.5 * noise**2, floor, 10)
        return TrustRegion(self.transform, count, anchor, 0.0, 1e-3, (100 * floor) ** 2, floor, 30)

    def _offer(self, point: Point | None) -> None:
        if point and (
            self._best is None or point.trial.sum_of_squares < self._best.trial.sum_of_squares
        ):
            self._best, self.values = point, self.transform.values(point.u)

    def _alike(self, one: Point, other: Point) -> bool:
        sums = one.trial.sum_of_squares, other.trial.sum_of_squares
        return math.isclose(*sums, rel_tol=5e-3, abs_tol=(_EXACT * self._spread) ** 2)

    def _explains(self, point: Point) -> bool:
        """Starts also agree on a fit that gives up, by damping out what it can't follow."""
        return point.trial.sum_of_squares < 0.2 * self._spread**2

    def _convincing(self) -> bool:
        """Whether the best fit leaves only noise, and little of it."""
        if self._best is None:
            return False
        trial, spare = self._best.trial, len(self.measurements) - len(self.values)
        relative = math.sqrt(trial.sum_of_squares) / self._spread
        if relative < _EXACT:
            return True
        if self.measurements.stated:
            return (
                bool(chdtrc(max(spare, 1), trial.sum_of_squares) > 0.005) and relative < 3 * _CLOSE
            )
        return relative < _CLOSE and trial.correlation < 2.5 and spare >= 3 * len(self.values)

    def _restore_signs(self, best: Point) -> Asking[None]:
        """Where the sign of a constant is immaterial, as for ω in ω², keep that of its guess."""
        flipped = self._constants & (best.u * self.transform.guess < 0)
        singly = np.diag(flipped)[flipped] if flipped.sum() > 1 else []
        for which in [flipped, *singly] if flipped.any() else []:
            u = np.where(which, np.copysign(best.u, self.transform.guess), best.u)
            if (u == best.u).all():
                continue
            allowed = 100 + 2 * best.trial.attempts
            trial = yield TrialRequest(
                self.transform.values(u), len(self.measurements), False, allowed
            )
            margin = 1e-6 * best.trial.sum_of_squares + (ROUGH * self._spread) ** 2
            if trial and trial.sum_of_squares <= best.trial.sum_of_squares + margin:
                self._best = best = Point(u, trial)
                self.values = self.transform.values(u)

    def _polish(self, best: Point) -> Asking[None]:
        """Go on with precise trials, to a thousandth of a standard error or to their own error."""
        count, floor = len(self.measurements), PRECISE * self._spread
        descent = TrustRegion(
            self.transform,
            count,
            best.u,
            0.0,
            1e-6 / count,
            floor**2,
            100 * floor,
            50,
            precise=True,
        )
        if found := (yield from descent.run(best.ahead(0.01))):
            self.values = self.transform.values(found.ahead(1e-3))
