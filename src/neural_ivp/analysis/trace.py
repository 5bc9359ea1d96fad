"""The error along a path with its uncertainty, gathered from one block after another."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from neural_ivp._arrays import Array, Mask
from neural_ivp.analysis.path import Indices, Panels, Path
from neural_ivp.analysis.radau import Rule
from neural_ivp.analysis.sweep import NODES

_MOST_SAMPLES = 2**21  # numbers in one array. Beyond them a panel keeps only its largest values


class Piece(NamedTuple):
    """The error equation's solution on a block."""

    rule: Rule
    run: Indices  # (panels,)
    times: Array  # (panels, points)
    sampled: Array  # (state, panels, points)
    response: Array  # (state, columns, panels, points): the error, its roundings, then the doubts
    blur: Array  # (state, panels): a doubt that stays within the panel
    drives: Array  # (state, panels)
    lag: Array | None  # (columns, panels): the error in the time of a jump at the panel's end
    early: Array  # (panels,): by how much the true path may be ahead at a junction there
    undefined: Mask  # (panels,)
    unresolved: Mask

    @classmethod
    def lost(cls, path: Path, panels: Panels, columns: int) -> "Piece":
        """For where the error is past all bounds already."""
        points = panels.rule.points
        sampled = path.sample(panels.segment, panels.begin, panels.end, points)
        times = path.times(
            panels.segment, np.outer(panels.begin, 1 - points) + np.outer(panels.end, points)
        )
        response = np.broadcast_to(np.inf, (len(sampled), columns, *times.shape))
        zeros, no = np.zeros(sampled.shape[:2]), np.zeros(len(panels), bool)
        run = path.run[panels.segment]
        return cls(panels.rule, run, times, sampled, response, zeros, zeros, None, zeros[0], no, no)


@dataclass(frozen=True)
class Trace:
    """Arrays are (samples,) or (visible coordinates, samples), in the order of travel."""

    run: Indices
    times: Array
    positions: Array  # the networks'
    error: Array
    rounding: Array  # the typical effect of float64's rounding, which no defect shows
    doubt: Array  # what the estimate itself may have missed
    drives: Array | None  # the share of `Block.drives` so far, if the trace is thorough
    lags: Array | None  # (3, samples): the error, rounding and doubt in the times of jumps
    early: Array  # as `Piece` has it
    undefined: Mask
    unresolved: Mask

    def __getitem__(self, samples: slice | Indices) -> "Trace":
        parts = (getattr(self, field.name) for field in fields(self))
        return Trace(*(None if part is None else part[..., samples] for part in parts))  # type: ignore[arg-type]


class TraceBuilder:
    def __init__(self, path: Path, roundings: int, thorough: bool) -> None:
        self._visible, self._roundings, self._thorough = path.problem.visible, roundings, thorough
        longest = np.bincount(path.run).max()
        self._thin = self._visible * longest * NODES > _MOST_SAMPLES
        self._jumps = any(event.resets or event.stop for event in path.problem.events)
        self._parts: list[tuple[np.ndarray | None, ...]] = []

    def add(self, piece: Piece) -> None:
        visible, times = self._visible, piece.times
        positions = piece.sampled[:visible]
        error, rounding, doubt = self._summarise(piece.response[:visible].swapaxes(0, 1))
        doubt += piece.blur[:visible, :, None]
        if self._thorough:  # the error's peak may lie between two points
            peak = np.abs(error @ piece.rule.finer).max(axis=-1) - np.abs(error).max(axis=-1)
            doubt += np.fmax(peak, 0.0)[..., None]
        if self._thin:
            times = times[:, -1:]
            positions, error, rounding, doubt = map(_largest, (positions, error, rounding, doubt))
        lags = np.zeros((3, *times.shape)) if self._jumps else None
        if lags is not None and piece.lag is not None:
            lags[..., -1] = self._summarise(piece.lag)
        run, *notes = (
            np.repeat(q, times.shape[1])
            for q in (piece.run, piece.early, piece.undefined, piece.unresolved)
        )
        drives = None
        if self._thorough:  # they build up within a panel
            drives = np.kron(piece.drives[:visible], piece.rule.points[-times.shape[1] :])
        rows = (q.reshape(visible, -1) for q in (positions, error.copy(), rounding, doubt))
        lags = None if lags is None else lags.reshape(3, -1)
        self._parts.append((run, times.ravel(), *rows, drives, lags, *notes))

    def finish(self) -> Trace:
        if len(self._parts) == 1:
            return Trace(*self._parts[0])  # type: ignore[arg-type]
        columns = zip(*self._parts, strict=True)
        return Trace(*(None if q[0] is None else np.concatenate(q, axis=-1) for q in columns))  # type: ignore[arg-type]

    def _summarise(self, columns: Array) -> tuple[Array, Array, Array]:
        """Sums of magnitudes, since squares would underflow."""
        roundings, doubts = columns[1 : 1 + self._roundings], columns[1 + self._roundings : -1]
        rounding = _mean_size(roundings, np.sqrt(np.pi / 2))
        return columns[0], rounding, _mean_size(doubts, 1.5) + np.abs(columns[-1])


def _mean_size(columns: Array, factor: float) -> Array:
    """Column by column, which keeps a large system's work in the cache."""
    total = np.abs(columns[0])
    for column in columns[1:]:
        total += np.abs(column)
    total *= factor / len(columns)
    return total


def _largest(values: Array) -> Array:
    return np.take_along_axis(values, np.abs(values).argmax(axis=-1)[..., None], axis=-1)
