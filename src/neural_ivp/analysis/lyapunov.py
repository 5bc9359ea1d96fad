"""Finite-time Lyapunov exponents, by QR factorisation along the linearised flow."""

from collections.abc import Iterator

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp._errors import InputError
from neural_ivp.analysis.block import Block
from neural_ivp.analysis.flow import Propagators
from neural_ivp.analysis.path import Path
from neural_ivp.analysis.saltation import Handover, linearise_junctions
from neural_ivp.analysis.sweep import Sweep
from neural_ivp.analysis.switching import with_branches
from neural_ivp.analysis.tangents import Tangents
from neural_ivp.networks.bundle import Bundle
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Dynamics, Problem

_MOST_COMPONENTS = 200
_MOST_DECAY = 10.0  # e-foldings in one panel, so that its propagator keeps every mode's digits
_SEED = 296  # its first direction is far from every axis and diagonal of a small state


@np.errstate(all="ignore")
def spectrum(problem: Problem, trajectory: Trajectory) -> Array:
    """The mean rates at which deviations grow, away from the initial time. Largest first.

    The run forwards counts, if there is one. A direction that a reset or sliding removes gives −inf
    or a very negative rate. There is one for each direction that `Tangents` leaves free.
    """
    path, size = with_branches(Path.of(problem, trajectory)), len(problem.initial)
    if size > _MOST_COMPONENTS:
        raise InputError(
            f"lyapunov: the spectrum's cost is cubic in the state, which may have "
            f"{_MOST_COMPONENTS} components but has {size}."
        )
    tangents = Tangents(path)
    frame, growth, duration = _frame(tangents.size, tangents.size), np.zeros(tangents.size), 0.0
    for block, transfers in _transfers(path, tangents, every_mode=True):
        own = block.run == path.run[0]
        if block.unresolved[own].any():
            t = block.times[block.unresolved.argmax(), 0] + trajectory.origin
            raise InputError(
                f"lyapunov: the fastest modes can't be followed beyond {problem.variable} = "
                f"{t:.8g}, since the problem is too stiff. Solve a shorter interval."
            )
        for transfer in transfers[own]:
            frame, triangle = np.linalg.qr(transfer @ frame)
            growth += np.log(np.abs(triangle.diagonal()))
        duration += np.abs(block.steps[own]).sum()
    return np.sort(growth / duration)[::-1]


@np.errstate(all="ignore")
def largest_exponents(
    problem: Problem, dynamics: Dynamics, initial: Array, bundle: Bundle
) -> Array:
    """Each member's largest exponent, from one deviation. NaN where it can't be resolved."""
    path = Path.of_many(problem, dynamics, initial, bundle)
    runs, tangents = 2 * len(bundle), Tangents(path)
    deviations = np.tile(_frame(tangents.size, 1).ravel(), (runs, 1))
    growth, duration = np.zeros((2, runs))
    for block, transfers in _transfers(path, tangents, every_mode=False):
        opens = np.flatnonzero(np.diff(block.run, prepend=-1))
        lengths = np.diff(opens, append=len(block))
        for rank in range(lengths.max()):
            panels = opens[lengths > rank] + rank
            run = block.run[panels]
            grown = np.matvec(transfers[panels], deviations[run])
            norms = np.linalg.norm(grown, axis=1)
            deviations[run] = grown / np.where(norms > 0, norms, 1.0)[:, None]
            growth[run] += np.log(norms)
        growth[block.run[block.unresolved]] = np.nan
        np.add.at(duration, block.run, np.abs(block.steps))
    forward, backward = (growth / duration).reshape(-1, 2).T
    return np.where(duration[::2] > 0, forward, backward)


def _frame(size: int, count: int) -> Array:
    """Orthonormal columns in general position.

    An axis or a diagonal often lies in an invariant subspace, which only rounding would leave.
    """
    return np.linalg.qr(np.random.default_rng(_SEED).standard_normal((count, size)).T).Q


def _transfers(path: Path, tangents: Tangents, every_mode: bool) -> Iterator[tuple[Block, Array]]:
    sweep, crossings = Sweep(path, len(path.initial)), linearise_junctions(path)
    for block in sweep:
        if every_mode:
            if sweep.refine(block, np.ceil(block.reach / min(_MOST_DECAY, block.rule.size / 2))):
                continue
            block.unresolved |= block.reach > 2 * _MOST_DECAY
        handover = Handover(block, crossings, block.opens_run)
        transfers = Propagators(block, handover, 1e-11 if every_mode else 1e-9).transfers()
        yield block, tangents.restrict(block, transfers)
