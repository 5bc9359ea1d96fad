"""Let an observer of the plain loop follow a Trainer too."""

from typing import Any

from lightning.pytorch import Callback, Trainer

from neural_ivp.solvers.driver import Observer


class Observing(Callback):
    """Passes rank 0's epochs on to `observer`."""

    def __init__(self, observer: Observer) -> None:
        self.observer = observer

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        self.observer.start(pl_module.method)

    def on_train_batch_end(self, trainer: Trainer, pl_module: Any, *_: Any) -> None:
        self.observer.update(pl_module.method)

    def on_train_end(self, trainer: Trainer, pl_module: Any) -> None:
        self.observer.close(pl_module.method, failed=False)

    def on_exception(self, trainer: Trainer, pl_module: Any, exception: BaseException) -> None:
        self.observer.close(pl_module.method, failed=True)
