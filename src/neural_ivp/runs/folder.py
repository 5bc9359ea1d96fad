"""A run's folder: whose it is, how its run ended, and making room for another. Needs no torch."""

import itertools
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from neural_ivp._errors import InputError
from neural_ivp.analysis.result import RESULT, read_result
from neural_ivp.solution.record import RECORD, Record, read_record

CHECKPOINT = "last.ckpt"
_FINISHED = ("converged", "not_converged", "pruned")


def finished_status(folder: Path) -> str | None:
    """The verdict, if the run came to one. A run that failed, as on a full disk, can go on."""
    result = read_result(folder)
    return result.status if result and result.status in _FINISHED else None


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other processes out. The lock ends with this process, even after `kill -9`."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{folder}: a run is going on in this folder. Stop it first, or use another one."
            ) from None
        except OSError:
            pass  # some network file systems have no locks
        yield
    finally:
        os.close(descriptor)


def unfinished(folder: Path, wanted: Record) -> Record | None:
    """The folder's record, if it is of an unfinished run with the wanted settings and problem."""
    found = read_record(folder)
    if found and found.is_same_run(wanted) and not finished_status(folder):
        return found
    return None


def make_room(folder: Path, outputs: tuple[str, ...]) -> Path | None:
    """Take an earlier run's files, named in `outputs`, out of the way of a new run.

    A finished run's are deleted. An unfinished run moves to the subfolder that is returned, where
    it can still be resumed.
    """
    if not (folder / RECORD).exists():
        outputs = ()  # no run wrote them, so they are the user's
    # The record goes first, so that a kill halfway leaves nothing that passes for a run.
    names = (RECORD, CHECKPOINT, RESULT, *outputs)
    paths = [folder / name for name in names if (folder / name).exists()]
    if finished_status(folder) or not (folder / CHECKPOINT).exists():
        for path in paths:
            path.unlink()
        return None
    aside = next(p for n in itertools.count(1) if not (p := folder / f"earlier-{n}").exists())
    aside.mkdir()
    for path in [*paths, *folder.glob("wandb")]:
        path.rename(aside / path.name)
    return aside
