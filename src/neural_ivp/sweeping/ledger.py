"""A multirun's folder, as the record that all of its processes share."""

import json
import shutil
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from neural_ivp._errors import InputError
from neural_ivp._files import write_atomically
from neural_ivp.analysis.result import RESULT, Result, read_result
from neural_ivp.config.defaults import comparable, comparable_problem, with_defaults
from neural_ivp.config.reading import read_settings
from neural_ivp.config.settings import TrainerSettings
from neural_ivp.runs.folder import finished_status


@dataclass(frozen=True)
class Entry:
    """One job, as plain data."""

    values: dict[str, str]  # of the varied keys, as on a command line
    command: str  # the same job as a single run
    config: dict[str, Any]
    name: str
    document: dict[str, Any]  # of the problem, since its file may change between two commands
    time: list[float]
    prunable: bool = False

    @property
    def trainer(self) -> TrainerSettings:
        return read_settings(self.config).trainer

    def identity(self) -> dict[str, Any]:
        """What the answer depends on. The devices aren't part of it."""
        config = {key: value for key, value in self.config.items() if key != "trainer"}
        return {"values": self.values, "config": config, "problem": self.document}


@dataclass(frozen=True)
class Ledger:
    """Job n runs in the folder `n`. The bookkeeping lies beside those, in `.multirun`."""

    folder: Path

    @property
    def journal(self) -> Path:
        return self.folder / "journal.log"

    def note(self, name: str) -> Path:
        return self.folder / ".multirun" / name

    def job_folder(self, number: int) -> Path:
        return self.folder / str(number)

    def open(self, identity: object) -> None:
        """Start a multirun here, or go on with the same one."""
        path, text = self.note("identity.json"), json.dumps(identity, sort_keys=True)
        foreign = not path.parent.exists() and any(
            found.exists() for found in (self.job_folder(0), self.journal)
        )
        if not foreign:
            path.parent.mkdir(exist_ok=True)
            with self.lock("ledger"):
                if not path.exists():
                    write_atomically(path, text)
        if foreign or not _same(path.read_text(), text):
            raise InputError(
                f"{self.folder} holds a multirun with other settings, or another problem. Repeat "
                "its command to go on with it, or choose another hydra.sweep.dir."
            )

    def discard(self) -> None:
        """Take away the bookkeeping of a multirun that never started a job."""
        shutil.rmtree(self.note(""))
        self.journal.unlink(missing_ok=True)

    def lock(self, name: str, wait: bool = True) -> ExitStack:
        """A lock that ends when it is closed, or when its process dies in any way.

        Raises `BlockingIOError` if another has it and `wait` is false.
        """
        # A soft lock would outlive a job that is killed on another node.
        lock = FileLock(self.note(f"{name}.lock"), -1 if wait else 0, fallback_to_soft=False)
        held = ExitStack()
        try:
            held.enter_context(lock)
        except Timeout:
            raise BlockingIOError from None
        except (OSError, NotImplementedError) as error:
            raise InputError(
                f"can't lock files in {self.folder}: {error}. Choose a hydra.sweep.dir on a file "
                "system that has flock."
            ) from None
        return held

    def add(self, number: int, entry: Entry) -> None:
        write_atomically(self.note(f"{number}.job"), json.dumps(asdict(entry)))

    def entry(self, number: int) -> Entry:
        """The job, with defaults for any settings that have been added since it was written."""
        entry = Entry(**json.loads(self.note(f"{number}.job").read_bytes()))
        return replace(entry, config=with_defaults(entry.config)) if entry.config else entry

    def numbers(self) -> list[int]:
        return sorted(int(path.stem) for path in self.note("").glob("*.job"))

    def result(self, number: int) -> Result | None:
        return read_result(self.job_folder(number))

    def is_final(self, number: int) -> bool:
        """Whether the job has its verdict, and is never to be run again."""
        return finished_status(self.job_folder(number)) is not None

    def refresh(self, number: int) -> None:
        """Make NFS forget that it found no result. A change of a folder's mode does that."""
        for folder in (self.folder, self.job_folder(number)):
            with suppress(OSError):  # it may be missing, or another user's
                folder.chmod(folder.stat().st_mode)

    def record(self, number: int, status: str, message: str) -> None:
        """Write the result of a job that left none. A result that is there is never replaced.

        The file server decides whether the file is new, so a stale cache can't hide one.
        """
        folder = self.job_folder(number)
        folder.mkdir(exist_ok=True)
        with suppress(FileExistsError), (folder / RESULT).open("x") as file:
            file.write(json.dumps(Result(status, message).to_dict(), indent=2) + "\n")


def _same(stored: str, wanted: str) -> bool:
    """Whether two identities in JSON agree, though an earlier version wrote one with fewer keys."""

    def complete(text: str) -> list[object]:
        content = json.loads(text)  # a grid has one identity for each job, and a search one in all
        jobs = content if isinstance(content, list) else [content]
        return [
            (job["values"], comparable(job["config"]), comparable_problem(job["problem"]))
            for job in jobs
        ]

    try:
        return stored == wanted or complete(stored) == complete(wanted)
    except (ValueError, TypeError, KeyError):
        return False
