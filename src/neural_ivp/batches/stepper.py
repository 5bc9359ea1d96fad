"""A batch as a stepper: in each epoch, every rank solves one block of members."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import takewhile
from typing import Any, NoReturn

import numpy as np
import torch
from torch import Tensor

from neural_ivp._errors import InputError
from neural_ivp.batches.block import Block, solve_block
from neural_ivp.batches.family import Family
from neural_ivp.batches.run import BatchRun, conclude
from neural_ivp.batches.storage import pack_block, unpack_block
from neural_ivp.networks.coupled import CoupledNetworks
from neural_ivp.solution.run import assess
from neural_ivp.solvers.grid import TimeGrid
from neural_ivp.solvers.metrics import Metrics
from neural_ivp.solvers.stepper import Stepper
from neural_ivp.solvers.windows.basis import basis_for

# A CPU's block stays in its cache. A GPU needs a larger one to repay the launch of each kernel.
_MEMBERS = {"cpu": 256, "gpu": 4096}
_SMALL_STATE = 16  # components; a block of a larger system has fewer members
# So that ranks can share it, a small batch is cut into a few blocks of at least this size.
_SMALL_BLOCK, _FEW_BLOCKS = 96, 4
_MARCHING = 0.6  # the share of a block's time that goes before its error estimate


class Abandon(Exception):
    """A listener raises this to drop the block that is being solved."""


class Blocks(Stepper):
    """The blocks don't depend on the number of ranks, and so neither does any digit.

    Attributes:
        blocks: Those that are solved, in order.
        solved: The number of their members.
        journaled: Whether rank 0 keeps the blocks in a file, so that checkpoints leave them out.
        listeners: Called between attempts at a window, since a block may take minutes.
    """

    on_device = False

    def build_networks(self) -> CoupledNetworks:
        return basis_for(self.settings).networks

    def prepare(self, grid: TimeGrid) -> list[torch.optim.Optimizer]:
        self.family = Family.of(self.problem, self.settings.seed)
        if self.problem.equations.is_constrained:
            _ = self.family.initial  # refuses an inconsistent member now, and by its own number
        self.metrics = Metrics(["epoch", "members", "missed", "error_estimate", "windows"])
        self.blocks: list[Block] = []
        self.solved, self.journaled = 0, False
        self.listeners: list[Callable[[], None]] = []
        self._underway = 0.0  # the share of this epoch's work that is done
        return []

    @property
    def block_size(self) -> int:
        """Blocks are of nearly equal size, so that no rank waits long for another."""
        count, on_cpu = len(self.family), self.ranks.device.type == "cpu"
        most = _MEMBERS["cpu" if on_cpu else "gpu"]
        most = max(1, min(most, most * _SMALL_STATE // len(self.problem.initial)))
        least = min(count // _SMALL_BLOCK, _FEW_BLOCKS) if on_cpu else 1
        return -(-count // max(-(-count // most), least))

    @property
    def progress(self) -> float:
        count = len(self.family)
        in_hand = min(self.ranks.size * self.block_size, count - self.solved)
        return (self.solved + self._underway * in_hand) / count

    @property
    def finished(self) -> bool:
        """`epochs` limits each block's attempts at a window, and not the blocks."""
        return self._stopped or self.solved == len(self.family)

    def step(self) -> None:
        ranks, size = self.ranks, self.block_size
        first, packed = self.solved + ranks.rank * size, None
        if first < len(self.family):
            device = None if ranks.device.type == "cpu" else ranks.device
            with suppress(Abandon):
                own = self.family[first : first + size]
                packed = pack_block(solve_block(own, self.settings, device, self._report))
        self._underway = 0.0
        # The solved members must be consecutive, so any block after an abandoned one goes too.
        gathered: list[Any] = ranks.gather(packed)
        if whole := list(takewhile(lambda block: block is not None, gathered)):
            self._add(whole)

    def run_epoch(self) -> None:
        """One that was abandoned doesn't count."""
        super().run_epoch()
        self.epoch = len(self.metrics)

    def restore(self, epochs: Sequence[Sequence[dict[str, Any]]]) -> None:
        """Go on after these epochs, each given by its packed blocks."""
        self.blocks, self.solved, self.epoch = [], 0, 0
        self.metrics.replace(self.metrics.rows[:0])
        for packed in epochs:
            self._add(packed)
            self.epoch += 1

    def outcome(self) -> NoReturn:
        raise InputError(
            f"{self.problem.name}: with vary there is a path for each member, and not one. Call "
            "solution(), which gives them all."
        )

    def jets(self, t: Tensor) -> NoReturn:
        self.outcome()

    def state_dict(self) -> dict[str, Any]:
        blocks = None if self.journaled else [pack_block(block) for block in self.blocks]
        return super().state_dict() | {"solved": self.solved, "blocks": blocks}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self.solved, self.journaled = state["solved"], state["blocks"] is None
        if not self.journaled:
            self.blocks = [unpack_block(block, self.networks) for block in state["blocks"]]

    def _report(self, covered: float) -> None:
        self._underway = max(self._underway, _MARCHING * covered)
        for listener in self.listeners:
            listener()

    def _add(self, packed: Sequence[dict[str, Any]]) -> None:
        """Keep an epoch's blocks, and add its row to the metrics, which are totals so far."""
        blocks = [unpack_block(block, self.networks) for block in packed]
        self.solved += sum(map(len, blocks))
        if self.ranks.rank == 0 or not self.journaled:
            self.blocks += blocks
        *_, missed, error, windows = self.metrics.rows[-1] if self.metrics else np.zeros(3)
        for block in blocks:
            missed += len(block) - block.converged.sum()
            error, windows = max(error, block.errors.max()), windows + len(block.bundle.layers)
        self.metrics.extend([self.epoch, self.solved, missed, error, windows])


@assess.register  # type: ignore[arg-type]  # a batch's run has no one trajectory
def _assess(stepper: Blocks, problem: object, estimator: object, started: float) -> BatchRun:
    if sum(map(len, stepper.blocks)) < stepper.solved:
        raise InputError(
            "This checkpoint is of the command, which keeps a batch's members beside it. Finish "
            "the run with resume=FOLDER, and open its solution.pt with neural_ivp.load."
        )
    if not stepper.blocks:
        raise InputError(f"{stepper.problem.name}: no member is solved yet. Train for an epoch.")
    return conclude(
        stepper.problem, stepper.settings, stepper.family, stepper.blocks, stepper.metrics, started
    )
