"""Where the switches are at one instant of a path, and which way they are about to move."""

import numpy as np

from neural_ivp._arrays import Array, Mask
from neural_ivp.problem.dynamics import Dynamics
from neural_ivp.problem.layout import Layout

Times = Array | float

DEEPEST = 100  # switches within switches
_NUDGE = 1e-7  # of a window or a step: the span over which a switch's direction is found
_LEAST_BLUR, _MOST_BLUR = 1e-6, 1e3  # in nudges
_BESIDE = 1e4  # nudges: where a pole looks small, and a zero large
_EPSILON = float(np.finfo(np.float64).eps)


class Lookahead:
    """One instant of a path. `length` is that of a typical step there, with its sign.

    `doubt` is how far off the time may be. At a crossing, `arrival` shows that.
    """

    def __init__(
        self, dynamics: Dynamics, layout: Layout, t: Times, length: Times, doubt: Times = 0.0
    ) -> None:
        self.dynamics, self.layout, self.t = dynamics, layout, t
        ulp = np.spacing(np.abs(t))
        self.step = np.sign(length) * np.maximum(_NUDGE * np.abs(length), 1e3 * ulp)
        self._blur = np.maximum(_LEAST_BLUR, (16 * ulp + 2 * doubt) / np.abs(self.step))
        self.arrival: tuple[Array, Array, Mask] | None = None

    def drift(self, y: Array, branches: Array) -> Array:
        """How each switch changes over a short step ahead, on these branches."""
        return self.look(y, self.rate(y, branches), branches)[1]

    def rate(self, y: Array, branches: Array) -> Array:
        return np.asarray(self.layout.rate(y, self.dynamics.force(self.t, y, branches)))

    def look(
        self, y: Array, rate: Array, branches: Array, nudges: float = 1.0
    ) -> tuple[Array, Array]:
        """The switches' values, and their change over so many nudges."""
        step, values = nudges * self.step, self.dynamics.switches(self.t, y, branches)
        return values, self.dynamics.switches(self.t + step, y + step * rate, branches) - values

    def reach(self, drift: Array) -> Array:
        """How far the switches move while the time of the instant is in doubt."""
        if self.arrival:
            (y, branches, reached), self.arrival = self.arrival, None
            values, own = self.look(y, self.rate(y, branches), branches)
            lower, upper = self.dynamics.bounds(branches)
            gaps = np.minimum(np.abs(values - lower), np.abs(values - upper))
            nudges = (2 * gaps + 8 * _EPSILON * np.abs(values)) / np.abs(own)
            found = nudges[reached & np.isfinite(nudges)].max(initial=0.0)
            self._blur = self._blur + min(found, _MOST_BLUR)
        return np.nan_to_num(drift * self._blur, posinf=0.0, neginf=0.0)

    def leaping(self, y: Array, branches: Array, reached: Mask) -> Mask:
        """The switches that change sign through a pole or a branch cut, and not through zero."""
        could = reached & self.dynamics.switch_table.may_leap.reshape(reached.shape)
        if not could.any():
            return could
        rate = np.nan_to_num(self.rate(y, branches))
        values, ahead = self.look(y, rate, branches, _BESIDE)
        _, behind = self.look(y, rate, branches, -_BESIDE)
        beside = np.minimum(np.abs(values + ahead), np.abs(values + behind))
        return np.asarray(could & (branches % 1 == 0) & (np.abs(values) > beside / 2))


def moves_within(
    dynamics: Dynamics, t: Array | float, y: Array, branches: Array, step: float, rate: Array
) -> Array:
    """±1 for each switch that a straight step takes out of its branch, and 0 for the others.

    One that only rests a hair beyond its breakpoint stays.
    """
    now = dynamics.switches(t, y, branches)
    ahead = dynamics.switches(t + step, y + step * np.nan_to_num(rate), branches)
    lower, upper = dynamics.bounds(branches)
    return np.asarray(1.0 * (ahead > np.fmax(upper, now)) - (ahead < np.fmin(lower, now)))
