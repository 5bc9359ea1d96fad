"""The state of a march in one direction, for each of its members."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import torch

from neural_ivp._arrays import Array, Indices, Mask
from neural_ivp._causes import Miss


@dataclass
class Front:
    """How far each member has come. The last axis of every array is the members'.

    A move is +1 for a switch that is crossed upwards, −1 for one crossed downwards, and else 0.
    """

    direction: int
    end: float
    time: Array
    state: Array
    branches: Array
    active: Mask
    windows: Indices  # accepted so far

    # The window control.
    length: Array  # of the next window
    ideal: Array  # the length that the last one could have had
    middle: Array  # its time
    slope: Array  # the rate at which that length was changing there
    steps: Array  # that the next window is expected to take
    refusals: Indices  # since the last window
    stiff: Mask
    undefined: Mask  # whether the last refusal was for a force with no value
    noisy: Mask  # whether the force's rounding has excused a defect

    # Edges that are known beforehand: a crossing of the state's, one by the clock, an event's time.
    crossing_at: Array
    crossing_moves: Array
    clock_at: Array  # with no moves, it only says how far the clock's switches are known to hold
    clock_moves: Array
    due: Indices  # into the schedule of events

    # The last two reviews of the pace: the time, then the peaks and least margins since each.
    reviewed_at: Array
    recent_peaks: Array
    recent_margins: Array

    attempts: int = 0
    # For each accepted attempt: its members, their windows' ends, output layers and branches.
    log: list[tuple[Indices, Array, Array, Array]] = field(default_factory=list)
    instants: dict[int, list[dict[str, Any]]] = field(default_factory=dict)  # see `transitions`
    misses: dict[int, Miss] = field(default_factory=dict)
    stopped_by: dict[int, int] = field(default_factory=dict)

    @classmethod
    def at(cls, start: float, end: float, state: Array, branches: Array, length: float) -> "Front":
        count, direction = state.shape[1], 1 if end >= start else -1

        def each(value: Any, *shape: int) -> Any:
            return np.full((*shape, count), value)

        return cls(
            direction=direction,
            end=end,
            time=each(start),
            state=state.copy(),
            branches=branches.copy(),
            active=each(start != end),
            windows=each(0),
            length=each(length),
            ideal=each(np.nan),
            middle=each(start),
            slope=each(0.0),
            steps=each(0.0),
            refusals=each(0),
            stiff=each(False),
            undefined=each(False),
            noisy=each(False),
            crossing_at=each(direction * np.inf),
            crossing_moves=np.zeros_like(branches),
            clock_at=each(start),
            clock_moves=np.zeros_like(branches),
            due=each(0),
            reviewed_at=each(start, 2),
            recent_peaks=each(0.0, 2, len(state)),
            recent_margins=each(np.inf, 2, len(branches)),
        )

    def end_with(self, member: int, miss: Miss) -> None:
        self.active[member], self.misses[int(member)] = False, miss

    def state_dict(self) -> dict[str, Any]:
        state = {
            name: torch.tensor(value) if isinstance(value, np.ndarray) else value
            for name, value in vars(self).items()
        }
        log = [torch.tensor(np.concatenate(column)) for column in zip(*self.log, strict=True)]
        return state | {"log": log, "misses": {k: tuple(m) for k, m in self.misses.items()}}

    @classmethod
    def from_state_dict(cls, state: dict[str, Any]) -> "Front":
        def restored(value: Any) -> Any:
            return value.numpy(force=True).copy() if isinstance(value, torch.Tensor) else value

        front = cls(**{each.name: restored(state[each.name]) for each in fields(cls)})
        front.log = [tuple(map(restored, state["log"]))] if state["log"] else []
        front.misses = {member: Miss(*miss) for member, miss in state["misses"].items()}
        return front
