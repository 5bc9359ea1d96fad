"""The trajectories of many members of one problem, in flat arrays."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from neural_ivp._arrays import Array
from neural_ivp._causes import Miss
from neural_ivp.networks.coupled import CoupledNetworks
from neural_ivp.networks.trajectory import Edge, Trajectory


@dataclass(frozen=True)
class Bundle:
    """Members that share their hidden layers, each with windows of its own.

    Member i has the windows `first[i]` up to `first[i + 1]`, at least one, in order of time.
    `starts` and `ends` are measured from `origin`. The dicts are keyed by member, and hold what
    `Trajectory` has under the same names.
    """

    networks: CoupledNetworks
    span: tuple[float, float]
    time: tuple[float, float]  # the interval that was asked for, not measured from `origin`
    first: NDArray[np.intp]  # (members + 1,)
    starts: Array  # (windows,)
    ends: Array  # (windows,)
    layers: Array  # (windows, coordinates, width + 1)
    branches: Array  # (windows, switches)
    marks: dict[int, tuple[Edge, ...]] = field(default_factory=dict)
    misses: dict[int, Miss] = field(default_factory=dict)
    stopped_by: dict[int, int] = field(default_factory=dict)
    origin: float = 0.0
    start: float = 0.0  # the initial time, measured from `origin`
    landings: dict[int, dict[int, Array]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.first) - 1

    def __getitem__(self, member: int) -> Trajectory:
        own = slice(self.first[member], self.first[member + 1])
        offsets = np.append(self.starts[own], self.ends[own][-1])
        edges = self.origin + offsets
        for end in self.time:  # adding the origin back must not move an end by rounding
            edges[offsets == end - self.origin] = end
        return Trajectory(
            self.networks,
            self.span,
            edges,
            self.layers[own],
            self.branches[own],
            self.marks.get(member, ()),
            self.misses.get(member),
            self.stopped_by.get(member),
            self.origin,
            offsets if self.origin else None,
            int(np.searchsorted(offsets, self.start)),
            self.landings.get(member, {}),
        )
