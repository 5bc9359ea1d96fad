"""How strict each pass over the interval is, and whether another one could help."""

import math

from neural_ivp.config.settings import Settings
from neural_ivp.solvers.windows.control import Strictness

MOST_PASSES = 3
HOPELESS_FLOOR = 0.03  # hidden layers with a floor above this can't follow any curve
# A march that ends for one of these may have been led there by its own error.
_DOUBTFUL = ("blow_up", "singular", "undefined", "chatter")
_HOPELESS_ROUNDING = 30.0  # tolerances; shorter windows round less, but not by this factor


def strictness(settings: Settings, number: int) -> Strictness:
    """For pass 0, 1 or 2. The first target is 1e-11 at the default tolerance, for ten digits.

    At a loose one it leaves less room for errors to add up: a tenth of 1e-4.
    """
    first = min(max(10 * settings.tolerance**1.5, 1e-12), 1e-4 if settings.early_stop else 1e-5)
    return (
        Strictness(first, depth=1e-4, growth=4.0, anticipate=True),
        Strictness(max(min(1e-2 * first, 1e-11), 1e-13), depth=1e-12, growth=2.0),
        Strictness(1e-14, depth=1e-100, growth=1.0),
    )[number]


def may_be_astray(done: int, cause: str, clipped: bool) -> bool:
    """Whether to try again after a march that lost its accuracy, and then met an obstacle."""
    return cause in _DOUBTFUL and (done == 1 or (clipped and done < MOST_PASSES))


def could_help(
    done: int, tolerance: float, bound: float, rounding: float, clipped: bool, gain: float
) -> bool:
    """Whether to try again after `done` passes, the last of which lowered the error by `gain`.

    A component that was `clipped` fell so far below its peak that it lost digits, and a deeper
    pass keeps them. Otherwise nothing helps once rounding alone is far past the tolerance.
    """
    if bound <= tolerance or done == MOST_PASSES:
        return False
    if clipped:
        return True
    if done == 1:
        return not rounding > _HOPELESS_ROUNDING * tolerance
    return gain >= 2 and bound < 30 * tolerance


def gain(old: tuple[float, tuple[float, float]], new: tuple[float, tuple[float, float]]) -> float:
    """By what factor the bound fell, from (bound, valid times). Staying valid for longer counts."""
    before, after = (valid[1] - valid[0] for _, valid in (old, new))
    if after > 1.02 * before:
        return math.inf
    if after < 0.98 * before or not math.isfinite(new[0]):
        return 0.0
    return old[0] / max(new[0], 1e-300)
