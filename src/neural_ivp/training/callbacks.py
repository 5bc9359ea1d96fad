"""Callbacks that the command's Trainer adds by itself."""

from typing import Any

from lightning.pytorch import Callback, Trainer

from neural_ivp._errors import InputError, suggest
from neural_ivp.solvers.driver import Observer


class Observing(Callback):
    """Passes rank 0's epochs on to `observer`."""

    def __init__(self, observer: Observer) -> None:
        self.observer = observer

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        self.observer.start(pl_module.stepper)

    def on_train_batch_end(self, trainer: Trainer, pl_module: Any, *_: Any) -> None:
        self.observer.update(pl_module.stepper)

    def on_train_end(self, trainer: Trainer, pl_module: Any) -> None:
        self.observer.close(pl_module.stepper, failed=False)

    def on_exception(self, trainer: Trainer, pl_module: Any, exception: BaseException) -> None:
        self.observer.close(pl_module.stepper, failed=True)


class CheckMonitors(Callback):
    """Refuses a callback that monitors something which the first epoch didn't log."""

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        if trainer.global_step != 1:
            return
        known = [*trainer.callback_metrics, "epoch", "step"]
        for callback in (*trainer.early_stopping_callbacks, *trainer.checkpoint_callbacks):
            name = getattr(callback, "monitor", None)
            if name is not None and name not in known and getattr(callback, "strict", True):
                raise InputError(
                    f"callbacks: {type(callback).__name__} monitors {name}, which is not logged. "
                    + suggest(name, known)
                )
