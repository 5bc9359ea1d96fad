"""Training that ends early: for a signal, a sweep's pruner, or a callback of the config."""

import math
from collections.abc import Callable
from typing import Any, cast

from lightning.pytorch import Callback, LightningModule, Trainer

from neural_ivp._causes import Miss
from neural_ivp.batches.stepper import Abandon, Blocks
from neural_ivp.runs.signals import Signals
from neural_ivp.solvers.interval.base import IntervalStepper
from neural_ivp.solvers.stepper import Stepper

_REPORTS = 16  # to the pruner, in a run that uses all its epochs


class StopOnSignal(Callback):
    """Stops between two epochs, the only place where an optimiser's state is whole.

    A batch drops the block in hand, which may take longer than a scheduler waits.
    """

    def __init__(self, signals: Signals) -> None:
        self.signals = signals

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        trainer.should_stop |= self.signals.number is not None
        if isinstance(stepper := pl_module.stepper, Blocks):
            stepper.listeners.append(self._abandon_on_signal)

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        trainer.should_stop |= self.signals.number is not None

    def _abandon_on_signal(self) -> None:
        if self.signals.number is not None:
            raise Abandon


class Pruning(Callback):
    """Asks `prune` whether to give up. Windows have no error of the whole interval to report."""

    def __init__(self, prune: Callable[[int, float], bool] | None) -> None:
        self._prune = prune
        self.pruned = False

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        stepper = cast(Stepper, pl_module.stepper)
        if self._prune is None or stepper.finished or not isinstance(stepper, IntervalStepper):
            return
        epoch, epochs = stepper.epoch, stepper.settings.epochs
        if epoch * _REPORTS // epochs > (epoch - 1) * _REPORTS // epochs:
            error = stepper.judge(stepper.trajectory()).error
            self.pruned = bool(self._prune(epoch, math.inf if math.isnan(error) else float(error)))
            trainer.should_stop |= self.pruned


class KeepStopped(Callback):
    """Marks the stepper as finished when a callback of the config has ended its training.

    It must come before the checkpoint's callback. Else a run that is interrupted during its
    verdict would train on when it is resumed.
    """

    def __init__(self, signals: Signals, pruning: Pruning) -> None:
        self._signals, self._pruning = signals, pruning

    def on_train_end(self, trainer: Trainer, pl_module: Any) -> None:
        stepper: Stepper = pl_module.stepper
        interrupted = self._signals.number or pl_module.stopped_elsewhere
        if not (stepper.finished or interrupted or self._pruning.pruned):
            stepper.stop(Miss("epochs", f"A callback stopped training at epoch {stepper.epoch}."))
