"""Accept or refuse a window, and choose the next one's length and kind of step."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from neural_ivp._arrays import Array, Indices, Mask
from neural_ivp.solvers.windows.enclosure import first_hidden
from neural_ivp.solvers.windows.front import Front
from neural_ivp.solvers.windows.sparsity import Sparsity
from neural_ivp.solvers.windows.window import Window

HEADROOM = 8.0  # a window's target is at least this many times the hidden layers' floor
_STIFF_FLOOR = 100.0  # times that floor: the noise in a stiff window's second derivatives
_GROWING, _SHRINKING = 14, 14  # a defect varies as a power of the length between these two
_PICARD_STEPS, _STIFF_STEPS = 42, 14  # that a window should take at most
_STIFF_ABOVE, _PICARD_BELOW = 3.0, 18.0  # of a window's length times its fastest rate


@dataclass(frozen=True)
class Strictness:
    """What a pass asks of each window.

    Attributes:
        target: For the defect, relative to the path's size in the window.
        depth: A component this far below its peak is still solved to relative accuracy.
        growth: E-foldings by which errors may grow, or a component decay, within a window.
        anticipate: Whether a component that is rising steeply counts as large as it soon will be.
    """

    target: float
    depth: float
    growth: float
    anticipate: bool = False


class Review(NamedTuple):
    """For each member."""

    acceptable: Mask
    factor: Array  # for the length of the next window
    defect: Array
    smooth: Mask  # whether half of the unknowns would have done
    excused: Mask  # whether the force's rounding explains a defect above the target


class Control:
    def __init__(self, strictness: Strictness, floor: float, sparsity: Sparsity) -> None:
        self._strictness, self._floor, self._sparsity = strictness, floor, sparsity

    def review(self, window: Window, far_to_go: Mask, noisy: Mask) -> Review:
        """`far_to_go` marks the members that have at least one more such window ahead.

        Bounding the force's rounding is costly, so it is done only for those that may be `noisy`.
        """
        target, stiff = self._strictness.target, window.damping is not None
        count = window.magnitudes.shape[-1]
        parts = np.maximum.reduceat(
            window.magnitudes, [0, count // 3, count // 2, -count // 3 + count], -1
        )
        parts = np.maximum(parts, window.start.floors[..., None])
        if self._strictness.anticipate:
            rise = window.sizes / np.maximum(parts[..., 0], parts[..., 1])
            if rise.max() > 20:
                window.sizes = window.sizes * np.clip(far_to_go * rise / 20, 1.0, 1e6)
        defect, excused = self._defect(window, noisy)
        ratio = target / np.maximum(defect, 1e-300)
        acceptable = ratio >= 1
        tail = np.maximum(window.tail(0.5), 1e-17)
        smooth = tail < max(target, 1e-12)
        factor = _room(tail, target, window.coefficients[0].shape[-1] - window.unused)
        # A defect at the floor, or as large as the tail, is noise and says nothing of the length.
        telling = (defect > HEADROOM * self._floor + 0.1 * target) & (tail > 100 * defect)
        by_defect = 0.93 * ratio ** (1 / _GROWING)
        factor = np.where(telling, np.minimum(factor, by_defect), factor)
        factor = np.maximum(factor, np.minimum(by_defect, 1.0))
        factor = np.where(excused, np.maximum(factor, 1.3), factor)
        steps = (_STIFF_STEPS if stiff else _PICARD_STEPS) / window.steps
        # Steps that never settle on a window that is good are following a component of mere noise.
        factor = np.minimum(
            factor, np.where(window.converged | (defect > 0.1 * target), steps**1.3, 1.2)
        )
        growth = self._growth(window, parts, acceptable) / self._strictness.growth
        factor = np.minimum(factor, 1 / np.maximum(growth, 1e-3))
        acceptable &= growth <= 1.3
        if not acceptable.all():
            shorter = np.clip(0.9 * ratio ** (1 / _SHRINKING), 0.4, 0.8)
            shorter = np.where(window.converged & np.isfinite(defect), shorter, 0.45)
            shorter = np.where(ratio >= 1, np.maximum(0.1, 0.9 / growth), shorter)
            factor = np.where(acceptable, factor, shorter)
        if not window.start.dynamics.is_polynomial and acceptable.any():
            members = np.flatnonzero(acceptable)
            hidden = first_hidden(window, members, target)
            members, hidden = members[hidden < np.inf], hidden[hidden < np.inf]
            acceptable[members], factor[members] = False, np.clip(0.48 * hidden, 0.01, 0.9)
        return Review(acceptable, factor, defect, smooth, excused)

    def _defect(self, window: Window, noisy: Mask) -> tuple[Array, Mask]:
        """The largest residual, as the relative change of the state that it could cause."""
        start, target, damping = window.start, self._strictness.target, window.damping
        units = np.abs(start.tau) / window.sizes[window.layout.driven]
        residual = np.abs(window.residual)
        if damping is not None:
            second = window.layout.second
            residual[second] -= (_STIFF_FLOOR * self._floor / units[second])[..., None]
            residual /= damping
        each = residual.max(axis=-1) * units
        # Damping can hide a smooth error behind a large rate, but the coefficients can't.
        tail = 0.0 if damping is None else window.tail(0.1) + np.where(window.converged, 0, np.inf)
        defect = np.maximum(each.max(axis=0), tail)
        doubted = noisy & (defect > target) & (defect < np.inf)
        if doubted.any():  # no window can fit the force's rounding
            noise = 4 * start.dynamics.rounding(window.times, window.state, start.branches)
            noise = np.where(np.isfinite(noise), noise, 0.0)[..., 1:]
            noise = noise.max(axis=-1) * units / (1 if damping is None else damping.max(axis=-1))
            less = np.maximum((each - noise).max(axis=0), tail - noise.max(axis=0))
            defect = np.where(doubted, less, defect)
        defect = np.where(np.isnan(defect), np.inf, np.maximum(defect, 0.0))
        return defect, doubted & (defect <= target)

    def _growth(self, window: Window, parts: Array, acceptable: Mask) -> Array:
        """By how many e-foldings an error can grow, or a component decays, within the window.

        A window's error is relative to its largest values, so both cost digits. A stiff window
        would also damp an instability that is too fast for it.
        """
        peaks = np.maximum(window.peaks, window.start.floors)
        decay = np.log((peaks / parts[..., -1]).max(axis=0)) / 1.5
        rise = 1.3 * np.log((peaks / parts[..., 0]).max(axis=0))
        if window.damping is not None:
            rise = np.full_like(rise, np.inf)
        # A component may also rise because another drives it, which magnifies no error.
        members = np.flatnonzero(acceptable & (rise > 0.7 * self._strictness.growth))
        if len(members):
            rates = self._sparsity.abscissa(
                self._entries(window, members), window.start.tau[members]
            )
            rise[members] = np.minimum(rise[members], 2 * rates)
        return np.where(acceptable, np.maximum(decay, rise), 0.0)

    def _entries(self, window: Window, members: Indices) -> Array:
        """The Jacobian in the middle of the window: (entries, members)."""
        middle = slice(len(window.basis.s) // 2, len(window.basis.s) // 2 + 1)
        t, state = window.times[members, middle], window.state[:, members, middle]
        return self._sparsity.entries(window.start.take(members).jacobian(t, state))[..., 0]

    def plan(
        self, front: Front, members: Indices, window: Window, review: Review, accepted: Mask
    ) -> None:
        """Set the next length of the accepted members. A steady trend is expected to go on."""
        length, factor = 2 * np.abs(window.start.tau), review.factor
        stiff, planned = window.damping is not None, front.length[members]
        ideal, middle = length * factor, window.start.time + window.start.tau
        # The length that a window can have varies smoothly, as the distance to a singularity does.
        slope = (ideal - front.ideal[members]) / np.abs(middle - front.middle[members])
        slope = np.where(np.isnan(slope), 0.0, np.minimum(np.maximum(slope, -1.5), 1.5))
        expected = np.minimum(slope, 0.5 * np.maximum(np.minimum(slope, front.slope[members]), 0))
        following = np.maximum(ideal + expected * length / 2, 0.4 * ideal) / (1 - expected / 2)
        following = np.minimum(following, np.where(front.refusals[members], 1.2, 5.0) * length)
        cut = (length < 0.7 * planned) & (factor >= 1)  # as by a switch, so that it says little
        following = np.where(cut, np.maximum(planned, following), following)
        own = members[accepted]
        front.slope[own], front.middle[own] = slope[accepted], middle[accepted]
        front.ideal[own] = np.where(cut, np.nan, ideal)[accepted]
        front.length[own] = following[accepted]
        front.steps[own] = window.steps[accepted] * (not stiff)

        held = review.smooth & ((window.steps >= 20) | (front.refusals[members] > 0))
        which = np.flatnonzero(accepted & (stiff | held))
        if len(which):
            rate = self._sparsity.radius(self._entries(window, which), window.sizes[:, which])
            if stiff:
                eased = rate * following[which] < _PICARD_BELOW
                own = members[which[eased]]
                front.length[own] = np.minimum(front.length[own], 8 / rate[eased])
            else:
                chosen = which[rate * length[which] > _STIFF_ABOVE]
                own = members[chosen]
                front.length[own] = 4 * length[chosen]
            front.stiff[own], front.ideal[own] = not stiff, np.nan


def _room(tail: Array, target: float, unknowns: int) -> Array:
    """By what factor a window could be longer, from the size of its middle coefficients.

    They fall as ρ⁻ᵏ, and (ρ + 1/ρ)/2 is the distance to the nearest singularity in half-lengths.
    """
    found, wanted = tail ** (-2 / unknowns), (0.5 * target**0.5) ** (-2 / unknowns)
    return np.where(found > 1, found + 1 / found, 2.0) / (wanted + 1 / wanted)
