"""What several figures share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from neural_ivp._arrays import Array
from neural_ivp.analysis.reference import rk4
from paper.runs import SavedRun

_STRETCHES = 250
_REFERENCE_STEPS = 2000


def reference(run: SavedRun) -> Array:
    """The true state at the run's times."""
    return rk4(run.problem, _REFERENCE_STEPS)(run.t)


def by_epoch(axes: Axes, values: Array, **style: Any) -> None:
    """Draw a metric's median over short stretches: Adam's jitter would hide every other curve."""
    stretches = np.array_split(np.arange(len(values)), min(_STRETCHES, len(values)))
    axes.plot([s.mean() for s in stretches], [np.median(values[s]) for s in stretches], **style)
