"""What a reference is told of the networks' path: where to restart, and how large the state is."""

from dataclasses import dataclass

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.analysis.block import Block
from neural_ivp.analysis.coupling import Coupling
from neural_ivp.analysis.path import Panels, Path
from neural_ivp.analysis.radau import radau

_PANELS = 32  # at least
_BLOCK = 2**16  # the Jacobian's entries times the panels
_SPREAD = 1e3  # by this factor a size may change before the absolute tolerance follows it


@dataclass(frozen=True)
class Survey:
    """Arrays end in an axis of panels, in the order of travel.

    Attributes:
        sizes: Of each component. None can be more exact than the rounding of those that drive it.
        noise: The effect of the force's rounding on each component.
        restarts: The ends beyond which the force may hold a pulse or a switch.
        stiff: Whether stability would hold an explicit method to many more steps than accuracy.
    """

    backward: np.ndarray
    ends: Array
    sizes: Array
    noise: Array
    restarts: np.ndarray
    stiff: bool
    windows: int

    @classmethod
    def of(cls, path: Path) -> "Survey":
        windows, dynamics = len(path.window), path.dynamics
        coupling = Coupling.of(dynamics, path.problem.orders)
        panels = Panels(radau(8), np.arange(windows), path.begin, path.end)
        panels = panels.split(-(-_PANELS // windows))
        size, parts = max(1, _BLOCK // (len(coupling.rows) + coupling.size)), []
        for first in range(0, len(panels), size):
            block = Block(path, panels[first : first + size], coupling)
            rounding = np.nan_to_num(dynamics.rounding(*block.at_nodes), posinf=0.0)
            noise = block.effect(rounding.max(axis=-1))
            ends, closes = block.times[:, -1], block.closes_segment
            parts.append((block.run, ends, block.drives, noise, block.reach, closes))
        run, ends, sizes, noise, reach, closes = (
            np.concatenate(q, axis=-1) for q in zip(*parts, strict=True)
        )
        restarts = closes & bool(dynamics.switch_count or not dynamics.is_polynomial)
        # One panel's bound can be far too large, as where the Jacobian is singular.
        steps = np.minimum(reach[1:], reach[:-1]).sum()
        sizes = np.nan_to_num(sizes, posinf=0.0)
        stiff = bool(steps > 3e3 + 100 * windows)
        return cls(run == 1, ends, sizes, noise, restarts, stiff, windows)

    def stretches(self, start: float, end: float, rtol: float) -> list[tuple[float, Array]]:
        """Where the integrator restarts on its way to `end`, each with its absolute tolerance.

        No one absolute tolerance suits a component that falls by many orders and grows back.
        """
        atol = 0.03 * (rtol * self.sizes + self.noise)
        own = np.flatnonzero(self.backward == (end < start))
        atol[:, own] = _without_zeros(atol[:, own]) + 1e-300
        own = own[: 1 + np.count_nonzero((end - self.ends[own]) * (end - start) > 0)]
        stretches = [(float(self.ends[own[0]]), atol[:, own[0]])]
        most = atol[:, own[0]]
        for panel in own[1:]:
            stop, here = float(self.ends[panel]), atol[:, panel]
            least, most = np.minimum(stretches[-1][1], here), np.maximum(most, here)
            if self.restarts[panel - 1] or (most > _SPREAD * least).any():
                stretches.append((stop, here))
                most = here
            else:
                stretches[-1] = stop, least
        stretches[-1] = end, stretches[-1][1]
        return stretches


def _without_zeros(atol: Array) -> Array:
    """The networks hold at zero what a wave has yet to reach, but an integrator doesn't.

    Such a component takes the next tolerance that it has, or else the least of the others'.
    """
    if atol.all():
        return atol
    count = atol.shape[1]
    least = np.nan_to_num(np.where(atol > 0, atol, np.inf).min(axis=0), posinf=0.0)
    places = np.where(atol > 0, np.arange(count), count)
    following = np.minimum.accumulate(places[:, ::-1], axis=1)[:, ::-1]
    filled = np.take_along_axis(atol, following.clip(max=count - 1), axis=1)
    return np.where(following < count, filled, least)
