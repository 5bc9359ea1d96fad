"""The Optuna study in a journal file, which any process that sees the disk can open."""

import json
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import optuna
from optuna.storages.journal import (
    JournalFileBackend,
    JournalFileOpenLock,
    JournalFileSymlinkLock,
    JournalStorage,
)

from neural_ivp._errors import InputError

STUDY = "neural-ivp"
# A step is a share of a trial's epochs, so that trials of different lengths can be compared.
_STEPS = 16
# A high learning rate starts badly and often ends best, so the early errors say little.
_WARM_UP = 5
_RECORD_START = b'{"op_code":'


def open_study(journal: Path, pruner: optuna.pruners.BasePruner | None = None) -> optuna.Study:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    lock = _MendingLock(journal)
    backend = JournalFileBackend(str(journal), lock)  # type: ignore[arg-type]
    lock.acquire(whole=True)
    lock.release()
    try:
        return optuna.create_study(
            storage=JournalStorage(backend),
            study_name=STUDY,
            pruner=pruner,
            direction="minimize",
            load_if_exists=True,
        )
    except (ValueError, KeyError, TypeError, IndexError, AssertionError) as error:
        raise InputError(
            f"{journal}: this is damaged ({error!r}). Restore it, or choose another "
            "hydra.sweep.dir. The trials' own folders are whole."
        ) from None


class _MendingLock:
    """Optuna's lock for writing. Whoever takes it first clears up after a writer that was killed.

    Optuna would append to the half-written line, and could then never read past it.
    """

    def __init__(self, journal: Path) -> None:
        self._journal = journal
        # On Windows, a symbolic link needs a privilege.
        kind = JournalFileOpenLock if sys.platform == "win32" else JournalFileSymlinkLock
        self._lock = kind(str(journal))

    def acquire(self, whole: bool = False) -> bool:
        self._lock.acquire()
        try:
            if whole or not _ends_with_a_line_break(self._journal):
                _blank_torn_records(self._journal)
        except BaseException:
            self.release()
            raise
        return True

    def release(self) -> None:
        self._lock.release()


def _ends_with_a_line_break(journal: Path) -> bool:
    with journal.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - 1, 0))
        return file.read(1) in (b"\n", b"")


def _blank_torn_records(journal: Path) -> None:
    """Overwrite them with spaces, which JSON skips, so that no other reader loses its place."""
    with journal.open("r+b") as file:
        lines, position = file.readlines(), 0
        for number, line in enumerate(lines, 1):
            # With a carriage return inside, it is many records whose line breaks were converted.
            if not _is_record(line) and b"\r" not in line.rstrip():
                # Release 0.1.0 wrote its next record straight after a torn one.
                start = max(line.rfind(_RECORD_START), 0)
                whole = _is_record(line[start:])
                if whole or number == len(lines):
                    file.seek(position)
                    file.write(b" " * (start if whole else len(line)))
            position += len(line)


def _is_record(line: bytes) -> bool:
    try:
        return line.endswith(b"\n") and isinstance(json.loads(line), dict)
    except ValueError:
        return False


def live_trial(study: optuna.Study, number: int) -> optuna.Trial:
    """A running trial that another process asked for. Optuna has no public way to its id."""
    return optuna.Trial(study, study.get_trials(deepcopy=False)[number]._trial_id)


@dataclass(frozen=True)
class Pruner:
    """A job's `prune`: stop a trial that is behind the median of those that ran to their end."""

    journal: Path
    number: int
    epochs: int

    def __call__(self, epoch: int, error: float) -> bool:
        step = _STEPS * epoch // self.epochs
        rule = optuna.pruners.MedianPruner(n_startup_trials=4, n_warmup_steps=_WARM_UP)
        study = open_study(self.journal, rule)
        trial = live_trial(study, self.number)
        if step not in study.get_trials(deepcopy=False)[self.number].intermediate_values:
            trial.report(error, step)
        return step < _STEPS and trial.should_prune()
