"""One Adam epoch through `Trainer.fit`, beside a plain PyTorch loop."""

import io
import statistics
import time
from collections.abc import Iterator
from contextlib import redirect_stdout
from typing import Any

import numpy as np
from lightning.pytorch import Callback, Trainer

from benchmarks.plain_loop import PlainLoop
from benchmarks.store import Row
from benchmarks.timing import timed
from neural_ivp.api import prepare
from neural_ivp.pipeline import execute
from neural_ivp.reporting.progress import Progress

OPTIONS: dict[str, Any] = {
    "optimiser": {"name": "adam", "lr": 1e-3, "schedule": "constant"},
    "network": "paper",
    "depth": 3,
    "width": 64,
    "N_T": 300,
    "reference": "none",
}
_BLOCK = 20


class Blocks(Callback):
    """Times blocks of `size` epochs, with all that Lightning does between two epochs."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.seconds: list[float] = []

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        self._started = time.process_time()

    def on_train_batch_end(self, trainer: Trainer, pl_module: Any, *_: Any) -> None:
        if pl_module.stepper.epoch % self.size == 0:
            self.seconds.append(time.process_time() - self._started)
            self.between()
            self._started = time.process_time()

    def between(self) -> None:
        """Runs after each block, off the clock."""

    @property
    def per_epoch(self) -> float:
        """The first block is left out, since it compiles and fills caches."""
        return statistics.median(self.seconds[1:]) / self.size


class _TakeTurns(Blocks):
    """Follows each block with as many epochs of the plain loop."""

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        settings = pl_module.stepper.settings
        self.plain = PlainLoop(pl_module.networks, settings.N_T, settings.optimiser.lr)
        self.plain_seconds: list[float] = []
        super().on_train_start(trainer, pl_module)

    def between(self) -> None:
        self.plain_seconds.append(timed(lambda: self.plain.train(self.size))[0])


def measure() -> Iterator[Row]:
    yield compare(compiled=False, blocks=25)
    yield compare(compiled=True, blocks=25)


def compare(compiled: bool, blocks: int) -> Row:
    """Both start from the same weights, so their costs must agree until rounding parts them."""
    turns = _TakeTurns(_BLOCK)
    problem, settings = prepare("henon", OPTIONS | {"compile": compiled, "epochs": blocks * _BLOCK})
    with redirect_stdout(io.StringIO()):
        run = execute(problem, settings, [turns], observer=Progress())
    costs = run.metrics.table()["cost"]
    disagreement = float(np.abs(costs / turns.plain.costs - 1)[: 2 * _BLOCK].max())
    if not disagreement < 1e-3:
        raise RuntimeError(f"The costs of the two loops differ by {disagreement:.1e}.")
    return {
        "compiled": compiled,
        "seconds": turns.per_epoch,
        "plain_seconds": statistics.median(turns.plain_seconds[1:]) / _BLOCK,
        "disagreement": disagreement,
    }
