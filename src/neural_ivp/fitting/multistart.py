"""Find the best minimum of the misfit, from guesses that may be far off.

A wrong frequency has a local minimum for every period by which it slips over the data. So a
descent begins on the readings nearest to the initial time, and takes in the others by stages.
Where that ends in a doubtful fit, it is repeated from other starts around the guess.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from neural_ivp._arrays import Array
from neural_ivp.fitting.measurements import Readings
from neural_ivp.fitting.transform import Chart
from neural_ivp.fitting.trial import Asking, Request
from neural_ivp.fitting.trust_region import Descent, Point
from neural_ivp.problem.variation import Variation

ROUGH, PRECISE = 1e-8, 1e-11  # the accuracy of a trial's windows

_STARTS = 40
_CONFIRMATIONS = 4  # starts that must agree on a doubtful fit
_REACH = 1.4  # of the starts, in the chart: a factor of four either way
_EXACT = 1e-5  # a misfit this small, beside the data's spread, is the rough trials' own error
_NEAR = 0.3  # a guess that is this close needs no stages
_CLOSE = 0.15  # residuals this small are hardly those of a wrong minimum


class Search:
    """`values` holds the best that `run` has found so far."""

    def __init__(self, variation: Variation, readings: Readings) -> None:
        self.chart, self.readings = Chart(variation), readings
        self.values = variation.values
        self._constants = np.array([q.component is None for q in variation.quantities])
        self._best: Point | None = None
        self._spread = math.sqrt(len(readings)) * readings.spread

    def run(self) -> Asking[None]:
        guess, count = self.chart.guess, len(self.readings)
        first = yield Request(self.values, count)
        if first and math.sqrt(first.misfit) < _NEAR * self._spread:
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
        guess = self.chart.guess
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
        """Each stage is pulled towards `start`, so that a few noisy readings can't lead it far."""
        readings, total = self.readings, len(self.readings)
        least = 1.0 if readings.stated else _EXACT * readings.spread
        noise = max(least, 0.1 * readings.spread)
        u, done = start, int(np.searchsorted(readings.distances, 0.0, side="right"))
        count = self._next_stage(done, 1.0)
        while True:
            found = yield from self._descent(count, start, noise).run(u)
            if found is None:  # the solution didn't get that far
                if count <= self._next_stage(done, 1.0):
                    return None
                count = max((done + count) // 2, self._next_stage(done, 1.0))
                continue
            if self._best and found.trial.misfit > 1.5 * self._best.trial.misfit + 10 * noise**2:
                return None  # more readings can only add to it
            if count == total:
                return (yield from self._descent(total, start, 0.0).go_on(found.u, found.trial))
            if (spare := count - len(u)) > 2:
                noise = max(least, noise / 2, math.sqrt(found.trial.misfit / spare))
            u, done = found.u, count
            count = self._next_stage(done, 1.5 if found.steps else 2.0)

    def _next_stage(self, done: int, growth: float) -> int:
        """The readings within `growth` times the distance covered, and at least one more time's."""
        distances = self.readings.distances
        if done == len(distances):
            return done
        reach = max(distances[done], growth * distances[max(done - 1, 0)])
        return int(np.searchsorted(distances, reach, side="right"))

    def _descent(self, count: int, anchor: Array, noise: float) -> Descent:
        """With `noise` it is a stage, which need only come within a standard error of its end."""
        floor = ROUGH * self._spread
        if noise:
            return Descent(self.chart, count, anchor, noise, 0.0, 0.5 * noise**2, floor, 10)
        return Descent(self.chart, count, anchor, 0.0, 1e-3, (100 * floor) ** 2, floor, 30)

    def _offer(self, point: Point | None) -> None:
        if point and (self._best is None or point.trial.misfit < self._best.trial.misfit):
            self._best, self.values = point, self.chart.values(point.u)

    def _alike(self, one: Point, other: Point) -> bool:
        misfits = one.trial.misfit, other.trial.misfit
        return math.isclose(*misfits, rel_tol=5e-3, abs_tol=(_EXACT * self._spread) ** 2)

    def _explains(self, point: Point) -> bool:
        """Starts also agree on a fit that gives up, by damping out what it can't follow."""
        return point.trial.misfit < 0.2 * self._spread**2

    def _convincing(self) -> bool:
        """Whether the best fit leaves only noise, and little of it."""
        if self._best is None:
            return False
        trial, spare = self._best.trial, len(self.readings) - len(self.values)
        relative = math.sqrt(trial.misfit) / self._spread
        if relative < _EXACT:
            return True
        if self.readings.stated:
            return bool(chdtrc(max(spare, 1), trial.misfit) > 0.005) and relative < 3 * _CLOSE
        return relative < _CLOSE and trial.correlation < 2.5 and spare >= 3 * len(self.values)

    def _restore_signs(self, best: Point) -> Asking[None]:
        """Where the sign of a constant is immaterial, as for ω in ω², keep that of its guess."""
        flipped = self._constants & (best.u * self.chart.guess < 0)
        singly = np.diag(flipped)[flipped] if flipped.sum() > 1 else []
        for which in [flipped, *singly] if flipped.any() else []:
            u = np.where(which, np.copysign(best.u, self.chart.guess), best.u)
            if (u == best.u).all():
                continue
            allowed = 100 + 2 * best.trial.attempts
            trial = yield Request(self.chart.values(u), len(self.readings), False, allowed)
            margin = 1e-6 * best.trial.misfit + (ROUGH * self._spread) ** 2
            if trial and trial.misfit <= best.trial.misfit + margin:
                self._best = best = Point(u, trial)
                self.values = self.chart.values(u)

    def _polish(self, best: Point) -> Asking[None]:
        """Go on with precise trials, to a thousandth of a standard error or to their own error."""
        count, floor = len(self.readings), PRECISE * self._spread
        descent = Descent(
            self.chart, count, best.u, 0.0, 1e-6 / count, floor**2, 100 * floor, 50, precise=True
        )
        if found := (yield from descent.run(best.ahead(0.01))):
            self.values = self.chart.values(found.ahead(1e-3))
