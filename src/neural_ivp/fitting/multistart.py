"""Find the least sum of squares from guesses that may be far off, by descents from many starts."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from neural_ivp._arrays import Array
from neural_ivp.fitting.continuation import EXACT, by_stages, direct, precise
from neural_ivp.fitting.diagnostics import chi_square_tail
from neural_ivp.fitting.measurements import Measurements
from neural_ivp.fitting.scans import REACH, felt, radians, scan_decades, scan_phase
from neural_ivp.fitting.transform import Transform
from neural_ivp.fitting.trial import ROUGH, Requests, T, TrialRequest, ask, together
from neural_ivp.fitting.trust_region import Point

_EARLY_STARTS, _STARTS = 6, 40  # scattered round the guess: before the scans, and in all
_SCAN_STARTS = 10  # from each scan
_SIDE_BY_SIDE = 9  # descents, once the first has left doubt
_CONFIRMATIONS = 4  # descents that must end in the best minimum, if it leaves doubt
_NEAR = 0.3  # relative residuals below which a guess needs no continuation
_FAR = 100.0  # relative residuals above which its order of magnitude is wrong
_CLOSE = 0.15  # relative residuals below which a minimum is unlikely to be a wrong one
_RIVAL = 6.0  # the difference in χ² within which the data can't decide between two minima


class Multistart:
    """`values` holds the best values that `run` has found so far."""

    def __init__(self, transform: Transform, measurements: Measurements, guess: Array) -> None:
        self.values = self._guess = guess
        self._transform, self._measurements = transform, measurements
        self._freedom = len(measurements) - len(guess)
        self._total = measurements.total_squares
        self._minima: list[Point] = []
        self._best: Point | None = None

    def run(self) -> Requests[None]:
        transform, measurements = self._transform, self._measurements
        first = yield from ask(TrialRequest(self.values, len(measurements)))
        if first and first.sum_of_squares < _NEAR**2 * self._total:
            self._offer(
                (yield from direct(transform, measurements).descend(transform.guess, first))
            )
        far = first is not None and first.sum_of_squares > _FAR**2 * self._total
        yield from self._from_scatter(range(0 if far else _EARLY_STARTS))
        for _ in range(3):  # each round can correct one more constant
            if not (yield from self._from_other_decades(first.attempts if first else 0)):
                break
        plentiful = self._freedom >= 8 * len(self.values) and not self._undersampled()
        good = self._best and self._explains(self._best) and self._confirmed()
        if not (self._convincing() or (good and plentiful)):
            yield from self._from_phase_scan()
        if self._least() > _CLOSE**2 * self._total or plentiful:
            yield from self._from_scatter(range(0 if far else _EARLY_STARTS, _STARTS))
        if self._best:
            best = yield from self._restore_signs(self._best)
            descent = precise(best.transform, measurements)
            if found := (yield from descent.run(best.ahead(0.01))):
                self.values = found.transform.values(found.ahead(1e-3))

    def rival(self) -> Array | None:
        """The values at another minimum that fits about as well as the best, if one was seen."""
        if (best := self._best) is None:
            return None
        variance, most = 1.0, best.sum_of_squares + _RIVAL
        if not self._measurements.stated:
            freedom = max(self._freedom, 1)
            variance = max(best.sum_of_squares / freedom, EXACT**2 * self._total)
            most = freedom * variance * math.exp(_RIVAL / freedom)
        jacobian = best.trial.triangle[:, :-1]
        sizes = np.linalg.svd(jacobian * best.transform.slopes(best.u), compute_uv=False)
        if len(sizes) < len(best.u) or sizes[-1] < 1e-6 * sizes[0]:
            return None  # a whole valley fits as well, which has its own warning
        for other in sorted(self._minima, key=lambda point: point.sum_of_squares):
            unsigned = np.copysign(other.values, best.values)
            change = np.where(best.transform.constants, unsigned, other.values) - best.values
            distinct = np.sum((jacobian @ change) ** 2) > 100 * variance + 1e-4 * self._total
            if distinct and other.remaining is not None and other.sum_of_squares <= most:
                return other.values
        return None

    def _from_scatter(self, indices: range) -> Requests[None]:
        for some in _in_rounds(indices):
            if self._convincing() or self._confirmed():
                return
            yield from self._descend(
                [self._by_stages(self._transform, start) for start in self._scatter(some)]
            )

    def _from_other_decades(self, attempts: int) -> Requests[bool]:
        """Look for constants of the wrong order of magnitude. Returns whether it found any.

        Those with no effect on the best fit are suspect. If that stays poor, so is every guess.
        """
        best, before = self._best, self._least()
        if best and before < 0.7 * self._total and not self._convincing():
            around = best.transform.centred(best.values)
            idle = ~felt(around, around.guess, best.trial, self._measurements)
            yield from self._from_decades(around, around.constants & idle, attempts)
        if not (self._best and self._explains(self._best)):
            yield from self._from_decades(self._transform, self._transform.constants, attempts)
        if self._best is None or self._least() >= 0.5 * before:
            return False
        self._transform = self._best.transform
        return True

    def _from_decades(
        self, transform: Transform, which: NDArray[np.bool_], attempts: int
    ) -> Requests[None]:
        starts = yield from scan_decades(transform, self._measurements, which, attempts)
        for tried, start in enumerate(starts[:_SCAN_STARTS], 1):
            self._offer((yield from self._by_stages(start.transform, start.u)))
            if self._convincing() or (tried >= 3 and self._best and self._explains(self._best)):
                return

    def _from_phase_scan(self) -> Requests[None]:
        starts = yield from scan_phase(self._transform, self._measurements)
        for some in _in_rounds(starts[:_SCAN_STARTS]):
            yield from self._descend(
                [direct(start.transform, self._measurements).run(start.u) for start in some]
            )
            if self._convincing():
                return

    def _by_stages(self, transform: Transform, start: Array) -> Requests[Point | None]:
        return by_stages(transform, self._measurements, start, self._least)

    def _descend(self, descents: list[Requests[Point | None]]) -> Requests[None]:
        """Each minimum counts as soon as it is found, so that the others can give up against it."""

        def offering(descent: Requests[Point | None]) -> Requests[None]:
            self._offer((yield from descent))

        yield from together([offering(descent) for descent in descents])

    def _scatter(self, indices: Iterable[int]) -> Iterator[Array]:
        """Points of an even scatter round the guess, which is point 0. Some are near the best."""
        transform = self._transform
        golden = 2.0  # the root of x^(d+1) = x + 1, whose powers spread points evenly in a cube
        for _ in range(40):
            golden = (1 + golden) ** (1 / (len(self.values) + 1))
        for index in indices:
            offset = 2 * ((0.5 + index * golden ** -np.arange(1.0, len(self.values) + 1)) % 1) - 1
            if index % 4 or not index or self._best is None:
                yield transform.guess + REACH * offset
            else:
                yield transform.coordinates(self._best.values) + 0.2 * offset

    def _least(self) -> float:
        return self._best.sum_of_squares if self._best else math.inf

    def _offer(self, point: Point | None) -> None:
        """Of minima that are equally deep, as aliases are, the nearest to the guess is best."""
        if point is None:
            return
        self._minima.append(point)
        deepest = min(self._minima, key=lambda each: each.sum_of_squares)
        ties = [each for each in self._minima if self._alike(each, deepest)]
        self._best = min(ties, key=self._distance)
        self.values = self._best.values

    def _distance(self, point: Point) -> float:
        sizes = np.abs(point.values) + 1e-3 * point.transform.knees
        guessed = np.abs(self._guess) + 1e-3 * point.transform.knees
        return float(np.abs(np.log(sizes / guessed))[point.transform.constants].sum())

    def _alike(self, one: Point, other: Point) -> bool:
        sums = one.sum_of_squares, other.sum_of_squares
        return math.isclose(*sums, rel_tol=5e-3, abs_tol=EXACT**2 * self._total)

    def _explains(self, point: Point) -> bool:
        """Whether the fit accounts for most of the data's variance."""
        return point.sum_of_squares < 0.2 * self._total

    def _confirmed(self) -> bool:
        """Whether several descents have found the best minimum.

        A poor one needs more of them, since many starts end by damping the model to zero.
        """
        if self._best is None:
            return False
        needed = _CONFIRMATIONS * (1 if self._explains(self._best) else 4)
        return sum(self._alike(each, self._best) for each in self._minima) >= needed

    def _undersampled(self) -> bool:
        """Whether the best fit may oscillate about as fast as it was measured, or faster."""
        if (best := self._best) is None:
            return False
        return radians(best.transform, best.u, best.trial) > 0.5 * len(self._measurements)

    def _convincing(self) -> bool:
        """Whether the best fit leaves only a little noise, in too many values to be by chance."""
        if self._best is None:
            return False
        trial = self._best.trial
        relative = math.sqrt(trial.sum_of_squares / self._total)
        if relative < EXACT:
            return True
        if self._freedom < 3 * len(self.values) or self._undersampled():
            return False
        if self._measurements.stated:
            plausible = chi_square_tail(self._freedom, trial.sum_of_squares) > 0.005
            return plausible and relative < 3 * _CLOSE
        return relative < _CLOSE and trial.correlation < 2.5

    def _restore_signs(self, best: Point) -> Requests[Point]:
        """Where the sign of a constant is immaterial, as for ω in ω², keep that of its guess."""
        transform = best.transform
        flipped = transform.constants & (best.u * transform.guess < 0)
        singly = list(np.diag(flipped)[flipped]) if flipped.sum() > 1 else []
        for which in [flipped, *singly] if flipped.any() else []:
            u = np.where(which, np.copysign(best.u, transform.guess), best.u)
            if (u == best.u).all():
                continue
            allowed = 100 + 2 * best.trial.attempts
            request = TrialRequest(transform.values(u), len(self._measurements), False, allowed)
            trial = yield from ask(request)
            margin = 1e-6 * best.sum_of_squares + ROUGH**2 * self._total
            if trial and trial.sum_of_squares <= best.sum_of_squares + margin:
                self._best = best = Point(transform, u, trial)
                self.values = best.values
        return best


def _in_rounds(starts: Sequence[T]) -> Iterator[Sequence[T]]:
    """The first start often suffices, so it goes alone."""
    if starts:
        yield starts[:1]
    for first in range(1, len(starts), _SIDE_BY_SIDE):
        yield starts[first : first + _SIDE_BY_SIDE]
