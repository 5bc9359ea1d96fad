"""The run's own checkpoint: Lightning's content, in a file that a crash can't tear."""

import time
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.plugins.io import TorchCheckpointIO

from neural_ivp._errors import InputError
from neural_ivp.solution.archive import read_archive, write_archive

FORMAT = 2
_KIND = "neural-ivp checkpoint"
_REMEDY = "Delete it to start this run again from epoch 0."
# Format 1 held only the stepper's state, from which the System restores weights and optimisers.
_NOT_IN_FORMAT_1 = {
    "pytorch-lightning_version": "2.0.0",
    "optimizer_states": [],
    "lr_schedulers": [],
}


class CheckedIO(TorchCheckpointIO):
    """Replaces a checkpoint atomically, and tests its checksums on reading."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        if "://" in str(path):  # a ModelCheckpoint that writes to an object store
            super().save_checkpoint(checkpoint, path, storage_options)
            return
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        write_archive(path, _KIND, FORMAT, checkpoint)

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        try:
            content = read_archive(path, _KIND, FORMAT)
        except InputError as error:
            raise InputError(f"{error} {_REMEDY}") from None
        return content | _NOT_IN_FORMAT_1 if content["format"] == 1 else content


class Checkpoint(Callback):
    """Saves after 1, 2, 4, … seconds, then every `period`, and when training stops.

    ModelCheckpoint ignores `train_time_interval` under manual optimisation, and doesn't save a
    run that a signal stops.
    """

    def __init__(self, path: Path, fingerprint: str, period: float) -> None:
        self.path, self._fingerprint, self._period = path, fingerprint, period
        self.epoch = 0  # of what the file holds
        self.earlier_seconds = 0.0  # of training, before this process
        self.seconds = 0.0  # of training in all, up to the last save

    def read(self) -> None:
        """Look at the file. Raises `InputError` if it is damaged or another run's."""
        content = CheckedIO().load_checkpoint(self.path)
        if content.get("fingerprint") != self._fingerprint:
            raise InputError(
                f"{self.path}: this is of a run with other settings, or another problem. {_REMEDY}"
            )
        self.earlier_seconds, self.epoch = content["seconds"], content["method"]["epoch"]

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._started = time.monotonic()
        self._due = self._started + min(1.0, self._period)

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        if trainer.num_training_batches != 1:
            self._save_if_due(trainer)

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Only here have all callbacks, EarlyStopping among them, seen the last epoch."""
        self._save_if_due(trainer)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        trainer.save_checkpoint(self.path, weights_only=False)

    def on_save_checkpoint(
        self, trainer: Trainer, pl_module: Any, checkpoint: dict[str, Any]
    ) -> None:
        self.seconds = self.earlier_seconds + time.monotonic() - self._started
        checkpoint.update(fingerprint=self._fingerprint, seconds=self.seconds)

    def _save_if_due(self, trainer: Trainer) -> None:
        if time.monotonic() >= self._due:
            trainer.save_checkpoint(self.path, weights_only=False)
            now = time.monotonic()
            self._due = now + min(now - self._started, self._period)
