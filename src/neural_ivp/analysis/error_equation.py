"""Solve for the error e = true − network along a path.

To first order e obeys the linearised equations, driven by the networks' defect and kicked by their
jumps. The defect is taken in integral form, so it needs no derivative that the equations give, and
network + e is a collocation solution that owes nothing to the networks' basis.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from neural_ivp._arrays import Array, Indices, Mask
from neural_ivp.analysis.block import Block
from neural_ivp.analysis.flow import Flow
from neural_ivp.analysis.path import NONE, Path
from neural_ivp.analysis.probing import probe
from neural_ivp.analysis.saltation import Handover, linearise_junctions
from neural_ivp.analysis.sweep import Sweep
from neural_ivp.analysis.switching import lingering_impulse, missed_impulse
from neural_ivp.analysis.trace import Piece, Trace, TraceBuilder

_EPSILON = float(np.finfo(np.float64).eps)
_UNDERFLOW = 1e-305  # float64 holds nothing much smaller to its usual relative accuracy
_SLIGHT_LEAK = 30 * _EPSILON  # the quick trace leaves less than this to its margin for rounding
_LINEAR = 1e-10  # below this relative size, an error's square is lost in rounding
_LOOSE = 5e-5  # a tolerance above this needs fewer nodes
_LOST = 1e6  # times the solution's size. No such error shrinks back within a tolerance


class Care(NamedTuple):
    """How much work goes into the estimate's own uncertainty."""

    roundings: int  # realisations of the rounding errors
    doubts: int  # and of the collocation's own errors
    thorough: bool


QUICK, THOROUGH = Care(2, 1, False), Care(8, 4, True)


def trace_error(
    path: Path, resting: Mask, tolerance: float, care: Care, local: bool = False
) -> Trace:
    """`resting` (state, members) marks what stays exactly zero.

    With `local`, each window starts afresh, and shows its own error.
    """
    equation = _ErrorEquation(path, resting, tolerance, care, local)
    builder = TraceBuilder(path, care.roundings, care.thorough)
    if not path.problem.boundary.free:
        equation.solve(builder.add)
        return builder.finish()

    # Between two endpoints, the error in the free components is what makes the path arrive.
    for _ in range(2):
        pieces: list[Piece] = []
        equation.solve(pieces.append)
        aim = _aim(path, pieces[-1], equation.free)
        equation.shift += aim[:, 0]
    for piece in pieces:
        others = np.delete(piece.response, equation.free, axis=1)
        others += np.einsum("ifpn,fc->icpn", piece.response[:, equation.free], aim)
        builder.add(piece._replace(response=others))
    return builder.finish()


def _aim(path: Path, last: Piece, free: slice) -> Array:
    """How much of each free column brings the other columns to the final values."""
    final = path.problem.boundary.final
    ends = last.response[: len(final), :, -1, -1]
    misses = np.delete(ends, free, axis=1)
    misses[:, 0] += last.sampled[: len(final), -1, -1] - final
    rows, columns = _units(path)[: len(final), None], _units(path)[list(path.problem.boundary.free)]
    inverse = np.linalg.pinv(np.nan_to_num(ends[:, free] * columns / rows), rcond=0)
    return np.asarray(-columns[:, None] * (inverse @ (misses / rows)))


def _units(path: Path) -> Array:
    return np.where(path.sizes[:, 0] > 0, path.sizes[:, 0], path.problem.natural_scales.state)


class _ErrorEquation:
    """The columns are the error, its roundings, the boundary's free components, then the doubts.

    The last doubt is the next order's correction to the error.
    """

    def __init__(
        self, path: Path, resting: Mask, tolerance: float, care: Care, local: bool
    ) -> None:
        self.path, self.resting, self.tolerance = path, resting, tolerance
        self.care, self.local = care, local
        self.crossings = linearise_junctions(path)
        self.shift = np.zeros(len(path.problem.boundary.free))  # of the free components
        self.roundings = slice(1, 1 + care.roundings)
        self.free = slice(self.roundings.stop, self.roundings.stop + len(self.shift))
        longest = 1 if local else np.bincount(path.run).max()
        exacting = care.thorough or len(self.shift)
        self.accuracy = np.clip(1e-2 / longest**2, 1e-11, 1e-10 if exacting else 1e-4)
        self.rough = 1e-8 if exacting else 1e-3
        self.doubt_accuracy = 1e-4 if exacting else np.clip(0.1 / longest, 1e-4, 1e-2)

    def solve(self, keep: Callable[[Piece], None]) -> None:
        path, size = self.path, len(self.path.initial)
        self._generator = np.random.default_rng(0)
        # At the end of the last block: the deviations, and the state that they are measured from.
        self._carried = np.zeros((size, self.free.stop + self.care.doubts + 1))
        self._exit = np.zeros(size)
        sweep = Sweep(path, self.free.stop, self.tolerance > _LOOSE and not self.care.thorough)
        if not self.care.thorough:  # what needs more than this will be traced thoroughly anyway
            sweep.budget = 4 * len(path.window) + 64
        for block in sweep:
            piece = self._advance(sweep, block)
            if piece is None:
                continue
            keep(piece)
            if not sweep.finished and self._is_lost(block):
                for panels in sweep.abandon(block.run[-1]):
                    keep(Piece.lost(path, panels, self._carried.shape[1]))
                    self._carried[:] = np.inf

    def _is_lost(self, block: Block) -> bool:
        if self.local or len(self.shift):
            return False
        visible = self.path.problem.visible
        worst = np.abs(self._carried[:visible]).max(axis=1)
        if (worst <= _LOST * block.peaks[:visible, -1]).all():
            return False
        return not worst.max() <= _LOST * self.path.sizes[:visible, block.member[-1]].max()

    def _advance(self, sweep: Sweep, block: Block) -> Piece | None:
        """None if the block has gone back to be refined."""
        if findings := probe(block):
            sizes = self.path.sizes[block.layout.driven][:, block.member]
            # However slight its impulse, a thin layer may stop the true path.
            found = (findings.impulse > min(1e-4 * self.tolerance, 1e-13) * sizes).any(axis=0)
            if sweep.refine(block, np.where(found & ~findings.undecided, 8, 1)):
                return None
            block.hidden = findings.impulse
            block.unresolved |= findings.undecided
        self._hold_resting(block)
        fresh = block.opens_segment if self.local else block.opens_run
        handover = Handover(block, self.crossings, fresh)
        flow = sweep.flow(block, handover, self.accuracy, self.rough)
        noise, kicks = self._rounding_of_force(block), self._kicks(block, handover)
        forcing = self._forcing(block, noise, kicks)
        response = flow.evolve(self._carried[:, : self.free.stop], forcing, kicks)
        leak, blur, parts = self._resolution(block, response, noise)
        parts = np.where(flow.failed, 2, parts)
        if block.branches is not None:
            parts = np.maximum(parts, self._watch_branches(block, response))
        if sweep.refine(block, parts):
            return None
        response = np.concatenate((response, self._doubts(flow, response, leak)), axis=1)
        self._carried, self._exit = response[..., -1, -1].copy(), block.states[:, -1, -1]
        lag, early = self._lags(block, response)
        second = block.layout.second
        response[second, 0] += block.states[second] - block.sampled[second]
        drives = block.drives if self.care.thorough else block.peaks
        where = block.rule, block.run, block.times, block.sampled
        unresolved = block.unresolved | flow.failed
        return Piece(*where, response, blur, drives, lag, early, block.undefined, unresolved)

    def _hold_resting(self, block: Block) -> None:
        """No rounding reaches a component that is exactly zero, however unstable it is."""
        self._moving: Mask | None = None
        if self.resting.any():
            self._moving = ~self.resting[:, block.member]
            still = ~self._moving & (block.peaks == 0)
            block.jacobian[still[block.layout.driven][block.coupling.rows]] = 0.0

    def _rounding_of_force(self, block: Block) -> Array:
        """Realisations at some of the nodes: (coordinates, roundings, panels, those nodes)."""
        # Held between a few nodes, the noise would leak from very stiff directions into slow ones.
        stride = 1 if self.care.thorough or block.reach.max() > 1e5 else block.rule.size // 4
        t, y = (part[..., stride // 2 :: stride] for part in block.at_nodes[:2])
        noise = block.dynamics.roundings(t, y, self.care.roundings, block.branches)
        if not np.isfinite(noise.sum()):
            noise = np.nan_to_num(noise, posinf=0.0, neginf=0.0)
        if self._moving is not None:
            noise = noise * self._moving[block.layout.driven, :, None, None]
        return np.asarray(noise.transpose(0, 3, 1, 2))

    def _forcing(self, block: Block, noise: Array, kicks: Array) -> Array:
        """The defect, and the force's rounding. A quick trace may add that to `kicks` instead."""
        rule, driven, steps = block.rule, block.layout.driven, block.steps[:, None]
        states = block.states[driven]
        defect = block.force @ rule.integrals[0].T * steps - (states[..., 1:] - states[..., :1])
        forcing = (defect @ rule.derivative / steps)[:, None]
        if self.care.thorough or block.stiff.any():
            held = np.repeat(noise, rule.size // noise.shape[-1], axis=-1)
            return np.concatenate((forcing, held), axis=1)
        kicks[:, driven, self.roundings] += (noise.mean(axis=-1) * block.steps).transpose(2, 0, 1)
        return np.asarray(forcing)

    def _kicks(self, block: Block, handover: Handover) -> Array:
        """The networks' jumps, and the rounding of the state."""
        path, entries = self.path, block.states[..., 0].T
        exits = np.vstack((self._exit, block.states[:, :-1, -1].T))
        exits[block.opens_run] = path.initial.T[block.member[block.opens_run]]
        kicks = np.zeros((*entries.shape, self.free.stop))
        kicks[..., 0] = exits - entries
        moving = True if self._moving is None else self._moving
        noise = ((0.5 * _EPSILON * block.peaks + _UNDERFLOW) * moving).T[..., None]
        kicks[..., self.roundings] = noise * self._normal(*entries.shape)
        for kind, which, panels in handover.crossings:
            delays = np.zeros((*kind.offset[which].shape, self.free.stop))
            delays[..., 0] = kind.offset[which]
            ulps = 0.3 * _EPSILON * np.abs(kind.times[which, None]) + kind.jitter[which]
            delays[..., self.roundings] = ulps[..., None] * self._normal(*delays.shape[:2])
            kicks[panels, :, 0] = exits[panels] - kind.arrival[which]
            kicks[panels, :, :1] = kind.apply(which, kicks[panels, :, :1])
            kicks[panels, :, 0] += kind.departure[which] - entries[panels]
            kicks[panels] += kind.effect[which] @ delays
            if kind.matrix is not None:
                noise = kind.noise[which, :, None]
                kicks[panels, :, self.roundings] += noise * self._normal(*noise.shape[:2])
        if len(self.shift) and block.opens_run[0]:
            free = list(path.problem.boundary.free)
            kicks[0, free, 0], kicks[0, free, self.free] = self.shift, np.eye(len(free))
        return kicks

    def _normal(self, *shape: int) -> Array:
        return self._generator.standard_normal((*shape, self.care.roundings))

    def _resolution(self, block: Block, response: Array, rounding: Array) -> tuple[Array, ...]:
        """The collocation's own error, from the tails of Legendre series: (state, panels).

        Returns what leaks into later panels, what blurs e within each, and each one's parts.
        """
        rule, error, thorough = block.rule, response[:, 0], self.care.thorough
        floor = _EPSILON * block.peaks
        last, earlier = rule.tails(block.states + error)
        last = np.maximum(last - 0.5 * floor, 0.0)
        decay = 1.0 if thorough else np.minimum(last / (earlier + _UNDERFLOW), 1.0)
        # What a quadrature misses is the tail of the rate, which is 2n times that of the state.
        leak = last * np.maximum(2 * rule.size * decay**2, 0.1 * decay)
        wiggle = 3 * rule.tails(error + (block.states - block.sampled))[0]
        size = np.abs(error).max(axis=-1)
        peaks = _largest_in_run(block.peaks, block.run)
        slight = 1e-3 * self.tolerance * peaks
        if thorough:
            allowed = np.minimum(0.01 * size, slight + 1e-4 * size), 0.01 * size + 0.1 * slight
        else:
            allowed = 0.01 * size + slight, 30 * slight
        coarse = (leak > allowed[0]) | (wiggle > allowed[1])
        if coarse.any():  # shorter panels don't cure noise
            force = np.abs(rounding).max(axis=1).mean(axis=-1)
            noise = 10 * floor + block.noise + 3 * block.effect(force)
            coarse = (leak > allowed[0] + noise) | (wiggle > allowed[1] + 10 * noise)
        # Where no digit is left, or windows are far out of tolerance, a rough figure will do.
        lost = size > np.maximum(0.1 * block.peaks, 1e4 * slight)
        lost |= (size > 1e5 * slight) & (not block.path.whole)
        coarse &= ~lost | ((leak > 0.2 * size) & (size < _LOST * peaks))
        return leak, wiggle + 5 * last * decay, np.where(coarse.any(axis=0), 3, 1)

    def _watch_branches(self, block: Block, response: Array) -> Array:
        """Count what other branches could do as hidden. Returns the parts that narrow it down."""
        sizes, driven = np.abs(response[:, : self.roundings.stop]).max(axis=-1), block.layout.driven
        error, rounding = sizes[:, 0], 2 * sizes[:, 1:].max(axis=1)
        missed = np.maximum(
            missed_impulse(block, error + rounding),
            lingering_impulse(block, block.states + response[:, 0], rounding),
        )
        block.hidden = missed if block.hidden is None else block.hidden + missed
        matters = missed > 0.1 * self.tolerance * block.peaks[driven] + sizes[driven, 0]
        wide = np.abs(block.panels.end - block.panels.begin) > 0.01
        gross = missed > 100 * self.tolerance * self.path.sizes[driven][:, block.member]
        block.unresolved |= (np.isinf(missed) | (gross & matters & ~wide)).any(axis=0)
        return np.where(matters.any(axis=0) & wide & self.care.thorough, 4, 1)

    def _doubts(self, flow: Flow, response: Array, leak: Array) -> Array:
        """Send what the estimate may have missed through the same equation."""
        block, count = flow.block, self.care.doubts
        driven, error = block.layout.driven, response[:, 0]
        size = np.abs(error).max(axis=-1)
        if block.hidden is not None:
            leak[driven] += block.hidden
        start, forcing = self._carried[:, self.free.stop :], None
        if self.care.thorough or (size > _LINEAR * _largest_in_run(block.peaks, block.run)).any():
            forcing = np.zeros((len(driven), count + 1, *block.force.shape[1:]))
            forcing[:, -1], nonlinear = _remainder(block, error[..., 1:])
            within = size <= self.tolerance * self.path.sizes[:, block.member]
            block.unresolved |= nonlinear & within[: self.path.problem.visible].all(axis=0)
        leak[:, block.unresolved | block.undefined | flow.failed] = np.inf
        if forcing is None and not start.any() and (leak <= _SLIGHT_LEAK * block.peaks).all():
            return np.zeros((len(leak), count + 1, *error.shape[1:]))
        kicks = np.zeros((len(block), len(leak), count + 1))
        signs = self._generator.integers(0, 2, (len(block), len(leak), count)) - 0.5
        if block.hidden is not None:  # it may well push the same way in panel after panel
            rows, panels = np.nonzero(block.hidden > leak[driven] / 2)
            signs[panels, driven[rows], 0] = 0.5
        kicks[..., :count] = 2 * signs * leak.T[..., None]
        flow.accuracy = max(flow.accuracy, self.doubt_accuracy)
        return flow.evolve(start, forcing, kicks)

    def _lags(self, block: Block, response: Array) -> tuple[Array | None, Array]:
        """The errors in the times of junctions, as `Piece` has them."""
        lag, early = None, np.zeros(len(block))
        for kind in self.crossings:
            if (kind.jumps or self.care.thorough) and kind.before[0] != NONE:
                which, panels = block.find(kind.before, block.closes_segment)
                delays = kind.normal[which] @ response[:, :, panels, -1].transpose(2, 0, 1)
                delays[..., 0] += kind.offset[which]
                jitter = kind.jitter[which, :, None]
                delays[..., self.roundings] += jitter * self._normal(*jitter.shape[:2])
                delays = np.abs(delays).max(axis=1).T
                early[panels] = 3 * delays.max(axis=0) + 4 * np.spacing(np.abs(kind.times[which]))
                if kind.jumps:
                    lag = np.zeros(response.shape[1:3]) if lag is None else lag
                    lag[:, panels] = delays
        return lag, early


def _largest_in_run(values: Array, run: Indices) -> Array:
    """For each panel, the largest of (rows, panels) among the block's panels of the same run."""
    if run[0] == run[-1]:
        return np.asarray(values.max(axis=1, keepdims=True))
    opens = np.concatenate(([True], run[1:] != run[:-1]))
    return np.maximum.reduceat(values, np.flatnonzero(opens), axis=1)[:, np.cumsum(opens) - 1]


def _remainder(block: Block, error: Array) -> tuple[Array, Mask]:
    """The part of f(y + e) − f(y) that the linearisation leaves out.

    Also the panels in which that rivals the force itself, so that no further order can be ignored.
    """
    t, y, branches = block.at_nodes
    linear = block.coupling.multiply(block.jacobian, error)
    remainder = block.dynamics.force(t, y + error, branches) - block.force - linear
    if not np.isfinite(remainder.sum()):
        # Beside the edge of the force's domain, y + e may lie just outside it.
        slight = (np.abs(error) <= 1e-4 * block.path.sizes[:, block.member, None]).all(axis=0)
        remainder = np.where(~np.isfinite(remainder) & slight, 0.0, remainder)
    size = np.abs(remainder).max(axis=-1)
    gross = size > 0.05 * _largest_in_run(np.abs(block.force).max(axis=-1), block.run)
    if gross.any():
        gross &= size > 0.2 * np.abs(linear).max(axis=-1)
        gross &= size * np.abs(block.steps) > 1e-14 * block.drives[block.layout.driven]
    return remainder, gross.any(axis=0)
