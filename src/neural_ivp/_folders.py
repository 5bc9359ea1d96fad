"""Choose and make the folder of a run or a multirun."""

import itertools
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from neural_ivp._errors import InputError


@contextmanager
def output_folder(chosen: str | Path | None, key: str) -> Iterator[Path]:
    """A writable folder: the chosen one, or else a new one. Taken away again if it stays empty."""
    now = datetime.now()
    folder = Path(chosen or f"outputs/{now:%Y-%m-%d/%H-%M-%S}").absolute()
    try:
        made = [parent for parent in folder.parents if not parent.exists()]
        if not chosen:
            folder = _claim(folder)
        if not chosen or not folder.is_dir():
            made.insert(0, folder)
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:  # fail before training
            probe.write(b"\0")
    except OSError as error:
        reason = "It is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(
            f"can't write in {folder}: {reason}. Choose another folder with {key}=DIR."
        ) from None
    try:
        yield folder
    except InputError:
        with suppress(OSError):
            for path in made:
                path.rmdir()
        raise


def folder_of_step() -> Path | None:
    """The folder that all the ranks of one `srun` agree on, since their clocks may not."""
    if int(os.environ.get("SLURM_STEP_NUM_TASKS", "1")) == 1:
        return None
    return Path("outputs", "slurm", f"{os.environ['SLURM_JOB_ID']}.{os.environ['SLURM_STEP_ID']}")


def _claim(wanted: Path) -> Path:
    """Make a folder that no other process has: only one `mkdir` of a name can succeed."""
    wanted.parent.mkdir(parents=True, exist_ok=True)
    for count in itertools.count(1):
        folder = wanted if count == 1 else wanted.with_name(f"{wanted.name}-{count}")
        with suppress(FileExistsError):
            folder.mkdir()
            break
    return folder
