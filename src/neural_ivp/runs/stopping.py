"""The two callbacks that end training early: for a signal, and for a sweep's pruner."""

import math
from collections.abc import Callable
from typing import Any, cast

from lightning.pytorch import Callback, LightningModule, Trainer

from neural_ivp.runs.signals import Interrupted, Signals
from neural_ivp.solvers.interval.base import IntervalStepper
from neural_ivp.solvers.stepper import Stepper

_REPORTS = 16  # to the pruner, in a run that uses all its epochs


class StopOnSignal(Callback):
    """Stops between two epochs, the only place where an optimiser's state is whole."""

    def __init__(self, signals: Signals) -> None:
        self.signals = signals

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        trainer.should_stop |= self.signals.number is not None

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        trainer.should_stop |= self.signals.number is not None


class Pruning(Callback):
    """Asks `prune` whether to give up. Windows have no error of the whole interval to report."""

    def __init__(self, prune: Callable[[int, float], bool] | None) -> None:
        self._prune = prune
        self.pruned = False

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        method = cast(Stepper, pl_module.method)
        if self._prune is None or method.finished or not isinstance(method, IntervalStepper):
            return
        epoch, epochs = method.epoch, method.settings.epochs
        if epoch * _REPORTS // epochs > (epoch - 1) * _REPORTS // epochs:
            error = method.judge(method.trajectory()).error
            self.pruned = bool(self._prune(epoch, math.inf if math.isnan(error) else float(error)))
            trainer.should_stop |= self.pruned


class LeaveIfInterrupted(Callback):
    """Skips the verdict on an interrupted run. It must come after the checkpoint's callback."""

    def __init__(self, signals: Signals, pruning: Pruning) -> None:
        self._signals, self._pruning = signals, pruning

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.method = cast(Stepper, pl_module.method)
        self._signals.urgent = True  # all that follows can be done again from the checkpoint
        # Where training stopped for no reason that this rank knows, another one had the signal.
        if self._signals.number or not (self.method.finished or self._pruning.pruned):
            self._signals.urgent = False
            raise Interrupted
