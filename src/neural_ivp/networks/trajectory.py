"""Trained networks as a function of time."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from neural_ivp._arrays import Array
from neural_ivp._causes import Miss
from neural_ivp.networks.coupled import CoupledNetworks

_CHUNK = 2**16  # numbers in one layer at a time; this many stay in the processor's cache
_MANY = 8  # coordinates, from which one product for each window beats one for each point


class Edge(NamedTuple):
    """An edge between two windows at which something happens. All other edges are plain."""

    place: int  # its index in `Trajectory.edges`
    kind: Literal["switch", "event"]
    switches: tuple[int, ...]  # those that the path crosses there
    events: tuple[int, ...] = ()  # those that fire there, in that order


@dataclass(frozen=True)
class Trajectory:
    """Hidden layers that all windows share, and an output layer for each window.

    Each window maps linearly onto `span`, the range of the networks' input. Training on the
    whole interval gives one window. Everything here is float64, on the CPU.

    Attributes:
        networks: One for each coordinate, or a single one whose hidden layers all of them share.
        branches: The branch of each switch that each window was solved on: (windows, switches).
            None if the solver didn't follow the switches.
        marks: The edges that are not plain, in the order of `edges`.
        miss: Why it ends before the problem's interval does, unless an event stopped it.
        stopped_by: The index of the event that stopped it.
        origin, offsets: Where windows are too short for float64 to place beside their distance from
            t = 0, the exact edges are `origin` + `offsets`, and `edges` are those rounded.
        backward: How many windows were solved backwards. At an edge the later one to be solved
            applies, so that the value there is the one after any jump.
        landings: For an end at which an event resets the state, by its place in `edges`: the
            position, velocity and acceleration after the jump, (3, coordinates).
    """

    networks: CoupledNetworks
    span: tuple[float, float]
    edges: Array  # (windows + 1,), increasing
    layers: Array  # (windows, coordinates × members, width + 1); the bias comes last
    branches: Array | None = None
    marks: tuple[Edge, ...] = ()
    miss: Miss | None = None
    stopped_by: int | None = None
    origin: float = 0.0
    offsets: Array | None = None
    backward: int = 0
    landings: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def whole(
        cls,
        networks: CoupledNetworks,
        span: tuple[float, float],
        time: tuple[float, float],
        lengths: Array,
    ) -> "Trajectory":
        """Freeze a copy of `networks`, whose outputs are in units of `lengths`."""
        frozen = copy.deepcopy(networks).to("cpu", torch.float64).requires_grad_(False)
        weights = frozen.weights()
        layer = torch.cat((weights.matrices[-1], weights.biases[-1]), dim=1).squeeze(-1).numpy()
        units = np.repeat(lengths, networks.architecture.members)[:, None]
        return cls(frozen, span, np.array(time, dtype=np.float64), (layer * units)[None])

    @property
    def time(self) -> tuple[float, float]:
        return float(self.edges[0]), float(self.edges[-1])

    @property
    def count(self) -> int:
        """The number of coordinates."""
        return self.layers.shape[1] // self.networks.architecture.members

    def since_origin(self) -> "Trajectory":
        """The same path as a function of t − `origin`."""
        if self.offsets is None:
            return self
        return replace(self, edges=self.offsets, origin=0.0, offsets=None)

    def __call__(self, t: Array) -> Array:
        """Position, velocity and acceleration, averaged over the ensemble: (3, coordinates, t)."""
        return self._evaluate(t, True, lambda jets: jets.mean(axis=2))

    def members(self, t: Array) -> Array:
        """The same for each member of the ensemble: (3, coordinates, members, t)."""
        return self._evaluate(t, True, lambda jets: jets)

    def positions(self, t: Array) -> Array:
        """The mean positions alone, which is several times faster: (coordinates, t)."""
        return self._evaluate(t, False, lambda jets: jets[0].mean(axis=1))

    def spread(self, t: Array) -> Array:
        """The standard deviation of the members' positions: (coordinates, t)."""
        return self._evaluate(t, False, lambda jets: jets[0].std(axis=1))

    def _evaluate(self, t: Array, derivatives: bool, keep: Callable[[Array], Array]) -> Array:
        """What `keep` takes from the members' jets, a chunk of `t` at a time."""
        if self.offsets is not None:
            exact = self.since_origin()
            return exact._evaluate(np.clip(t - self.origin, *exact.time), derivatives, keep)
        shape = 3 if derivatives else 1, self.count, self.networks.architecture.members
        result = np.empty((*keep(np.empty((*shape, 0))).shape[:-1], len(t)))
        for part in self._chunks(len(t)):
            window = self.window_at(t[part])
            lengths = self.edges[window + 1] - self.edges[window]
            inputs = self._inputs((t[part] - self.edges[window]) / lengths)
            jets = self._apply(self.networks.hidden.features(inputs, derivatives), window)
            jets *= self._rates(lengths)[: len(jets), None]
            for place, jet in self.landings.items():
                jets[..., t[part] == self.edges[place]] = jet[: len(jets), :, None]
            result[..., part] = keep(jets.reshape(*shape, -1))
        return result

    def window_at(self, t: Array) -> NDArray[np.intp]:
        window = np.searchsorted(self.edges[1:-1], t, side="right")
        if self.backward:
            window -= (window > 0) & (window < self.backward) & (t == self.edges[window])
        return window

    def branches_at(self, t: Array, arriving: bool = False) -> Array | None:
        """(switches, t), after any jump unless `arriving`. NaN where no window has that state."""
        if self.branches is None or not self.branches.size:
            return None
        start = self.edges[self.backward]
        branches = self.branches[self.window_at(np.nextafter(t, start) if arriving else t)]
        branches[np.isin(t, start if arriving else self.edges[[*self.landings]])] = np.nan
        return branches.T

    def _apply(self, features: Array, window: NDArray[np.intp]) -> Array:
        """Each point's own output layers: (derivatives, coordinates × members, points)."""
        if len(features) > 1 or self.layers.shape[1] < _MANY:
            return np.einsum("bkpf,pbf->kbp", features, self.layers[window])
        jets = np.empty((features.shape[1], self.layers.shape[1], len(window)))
        for each in np.unique(window):
            jets[..., window == each] = self.layers[each] @ features[0][:, window == each].mT
        return jets

    def sample(self, fractions: Array, windows: NDArray[np.intp]) -> Array:
        """Evaluate at the same `fractions` of each of `windows`: (3, coordinates, windows, points).

        The hidden layers are computed once for all windows.
        """
        parts = self._chunks(len(fractions))
        return np.concatenate(
            [self.combine(self.features(fractions[part]), windows) for part in parts], axis=-1
        )

    def features(self, fractions: Array) -> Array:
        """`HiddenLayers.features` at `fractions` of a window."""
        return self.networks.hidden.recall(self._inputs(fractions))

    def combine(self, features: Array, windows: NDArray[np.intp]) -> Array:
        """Apply the output layers of `windows` to `features`. Shaped like `sample`."""
        layers = self.layers[windows].transpose(1, 0, 2)
        if len(features) == 1:  # shared, so that one product serves all coordinates
            layers = layers.reshape(1, -1, layers.shape[-1])
        jets = layers @ features.transpose(1, 0, 3, 2)
        jets = jets.reshape(3, self.count, -1, len(windows), jets.shape[-1])
        jets = jets[:, :, 0] if jets.shape[2] == 1 else jets.mean(axis=2)
        return jets * self._rates(np.diff(self.since_origin().edges)[windows])[:, None, :, None]

    def _inputs(self, fractions: Array) -> Array:
        low, high = self.span
        return low + (high - low) * fractions

    def _rates(self, lengths: Array) -> Array:
        """(ds/dt)^k for k = 0, 1, 2, in windows of these lengths."""
        return ((self.span[1] - self.span[0]) / lengths) ** np.arange(3)[:, None]

    def _chunks(self, points: int) -> list[slice]:
        size = max(16, _CHUNK // (len(self.networks) * self.layers[0].size // self.count))
        return [slice(start, start + size) for start in range(0, points, size)]
