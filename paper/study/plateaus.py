"""Find the stretches of training in which the action stands still short of the solution."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from paper.study.claims import ACTION_MARGIN
from paper.study.records import Record

_SAMPLES = 5  # in a row
_UNSOLVED = 0.1
_MOVING = 0.75  # of the epochs; after that the cosine schedule stills every run


def on_plateau(run: Record) -> NDArray[np.bool_]:
    """Which samples lie in the middle of a plateau."""
    still = np.zeros(len(run.epochs), dtype=bool)
    if len(still) >= _SAMPLES:
        ranges = np.ptp(sliding_window_view(run.action, _SAMPLES), axis=1)
        still[_SAMPLES // 2 : -(_SAMPLES // 2)] = ranges < ACTION_MARGIN
    return still & (run.error > _UNSOLVED) & (run.epochs <= _MOVING * run.epochs[-1])
