"""Keep each finished block of a batch in a file that only grows.

A checkpoint that held the blocks would write them all again each time. The file is a series of
archives, one for each epoch, and each follows its own length.
"""

import io
import os
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, Trainer

from neural_ivp._errors import InputError
from neural_ivp.batches.storage import pack_block
from neural_ivp.solution.archive import decode_archive, encode_archive

FORMAT = 1
_KIND = "neural-ivp journal"
_LENGTH = 8  # bytes


class Journal(Callback):
    """It must come before the checkpoint's callback."""

    def __init__(self, path: Path, fingerprint: str) -> None:
        self.path, self._fingerprint = path, fingerprint
        self._epochs: list[list[dict[str, Any]]] = []
        self._size = 0  # of the records that are whole
        self._written = 0  # blocks

    def read(self) -> int:
        """Returns the number of epochs. Whatever follows a torn or damaged one is solved again."""
        if not self.path.exists():
            return 0
        size = self.path.stat().st_size
        with self.path.open("rb") as file:
            while 0 < (length := int.from_bytes(file.read(_LENGTH))) <= size - file.tell():
                try:
                    record = decode_archive(io.BytesIO(file.read(length)), self.path, _KIND, FORMAT)
                except InputError:
                    break
                if record["fingerprint"] != self._fingerprint:
                    break
                self._epochs.append(record["blocks"])
                self._size = file.tell()
        return len(self._epochs)

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        stepper = pl_module.stepper
        stepper.journaled = True
        stepper.restore(self._epochs)
        self._epochs, self._written = [], len(stepper.blocks)
        with self.path.open("ab") as file:
            file.truncate(self._size)

    def on_train_batch_end(self, trainer: Trainer, pl_module: Any, *_: Any) -> None:
        if not (blocks := pl_module.stepper.blocks[self._written :]):
            return
        content = {"fingerprint": self._fingerprint, "blocks": list(map(pack_block, blocks))}
        encode_archive(record := io.BytesIO(), _KIND, FORMAT, content)
        with self.path.open("ab") as file:
            file.write(record.tell().to_bytes(_LENGTH) + record.getvalue())
            file.flush()
            os.fsync(file.fileno())
        self._written += len(blocks)
