"""Save the optimiser's state now and then, and take it up again."""

import time
from pathlib import Path
from typing import Any, cast

from lightning.pytorch import Callback, LightningModule, Trainer

from neural_ivp._errors import InputError
from neural_ivp.solution.archive import read_archive, write_archive
from neural_ivp.solvers.stepper import Stepper

FORMAT = 1
_KIND = "neural-ivp checkpoint"
_REMEDY = "Delete it to start this run again from epoch 0."


class Checkpoint(Callback):
    """Saves after 1, 2, 4, … seconds, then every `period`, and when training stops.

    Lightning's own checkpoint holds its loops' counters, but not the windows, the damping or the
    metrics, and it is neither replaced atomically nor checked for damage.
    """

    def __init__(self, path: Path, fingerprint: str, period: float) -> None:
        self.path, self._fingerprint, self._period = path, fingerprint, period
        self.epoch = 0  # of what the file holds
        self.earlier_seconds = 0.0  # of training, before this process
        self.seconds = 0.0  # of training in all, up to the last save
        self._state: dict[str, Any] | None = None

    def read(self) -> None:
        """Go on from the file. Raises `InputError` if it is damaged or another run's."""
        try:
            content = read_archive(self.path, _KIND, FORMAT)
        except InputError as error:
            raise InputError(f"{error} {_REMEDY}") from None
        if content.get("fingerprint") != self._fingerprint:
            raise InputError(
                f"{self.path}: this is of a run with other settings, or another problem. {_REMEDY}"
            )
        self._state, self.earlier_seconds = content["method"], content["seconds"]
        self.epoch = content["method"]["epoch"]

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._state is not None:
            try:
                cast(Stepper, pl_module.method).load_state_dict(self._state)
            except (KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
                raise InputError(
                    f"{self.path}: this doesn't fit the optimiser ({error!r}). Use the versions "
                    "that run.json lists, or delete it to start again."
                ) from None
            self._state = None
        self._started = time.monotonic()
        self._due = self._started + min(1.0, self._period)

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        if time.monotonic() >= self._due:
            self._save(cast(Stepper, pl_module.method))
            now = time.monotonic()
            self._due = now + min(now - self._started, self._period)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._save(cast(Stepper, pl_module.method))

    def _save(self, method: Stepper) -> None:
        seconds = self.earlier_seconds + time.monotonic() - self._started
        content = {"fingerprint": self._fingerprint, "seconds": seconds}
        write_archive(self.path, _KIND, FORMAT, content | {"method": method.state_dict()})
        self.epoch, self.seconds = method.epoch, seconds
