"""The state of a march in one direction."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from neural_ivp._arrays import Array
from neural_ivp.problem.scanning import Sides


@dataclass
class Leg:
    """The march from the initial time to one end of the interval."""

    end: float
    time: float
    state: Array
    sides: Sides
    length: float  # of the next window
    edges: list[float] = field(default_factory=list)
    layers: list[Array] = field(default_factory=list)
    switch: tuple[float, Sides] | None = None  # the next one: its time, and the sides after it
    ideal: float = math.inf  # the length that the last window could have had
    flips: int = 0
    refusals: int = 0
    undefined: bool = False
    obstacle: str | None = None

    @property
    def direction(self) -> float:
        return math.copysign(1.0, self.end - self.time)

    @property
    def active(self) -> bool:
        return self.time != self.end and self.obstacle is None

    def state_dict(self) -> dict[str, Any]:
        return vars(self) | {
            "time": float(self.time),
            "length": float(self.length),
            "ideal": float(self.ideal),
            "state": self.state.tolist(),
            "sides": self.sides.tolist(),
            "edges": torch.tensor(self.edges, dtype=torch.float64),
            "layers": torch.tensor(np.array(self.layers)),
            "switch": self.switch and (float(self.switch[0]), self.switch[1].tolist()),
        }

    @classmethod
    def from_state_dict(cls, state: dict[str, Any]) -> "Leg":
        arrays = {
            "state": np.array(state["state"]),
            "sides": np.array(state["sides"], dtype=bool),
            "edges": state["edges"].tolist(),
            "layers": list(state["layers"].numpy()),
            "switch": state["switch"] and (state["switch"][0], np.array(state["switch"][1])),
        }
        return cls(**state | arrays)
