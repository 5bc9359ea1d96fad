"""A multirun's folder, as the record that all of its processes share."""

import fcntl
import json
import shutil
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO, Any

from neural_ivp._errors import InputError
from neural_ivp._files import write_atomically
from neural_ivp.analysis.result import Result, read_result, write_result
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

    @property
    def logs(self) -> Path:
        return self.folder / "slurm"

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
        if foreign or path.read_text() != text:
            raise InputError(
                f"{self.folder} holds a multirun with other settings, or another problem. Repeat "
                "its command to go on with it, or choose another hydra.sweep.dir."
            )

    def discard(self) -> None:
        """Take away the bookkeeping of a multirun that never started a job."""
        shutil.rmtree(self.note(""))
        self.journal.unlink(missing_ok=True)

    def lock(self, name: str, wait: bool = True) -> IO[bytes]:
        """A lock that ends when the file is closed, or when its process dies in any way.

        Raises `BlockingIOError` if another has it and `wait` is false.
        """
        file = self.note(f"{name}.lock").open("ab")
        try:
            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except OSError as error:
            file.close()
            if isinstance(error, BlockingIOError):
                raise
            raise InputError(
                f"can't lock files in {self.folder}: {error.strerror}. Choose a hydra.sweep.dir on "
                "a file system that has flock."
            ) from None
        return file

    def add(self, number: int, entry: Entry) -> None:
        write_atomically(self.note(f"{number}.job"), json.dumps(asdict(entry)))

    def entry(self, number: int) -> Entry:
        return Entry(**json.loads(self.note(f"{number}.job").read_bytes()))

    def numbers(self) -> list[int]:
        return sorted(int(path.stem) for path in self.note("").glob("*.job"))

    def result(self, number: int) -> Result | None:
        return read_result(self.job_folder(number))

    def is_final(self, number: int) -> bool:
        """Whether the job has its verdict, and is never to be run again."""
        return finished_status(self.job_folder(number)) is not None

    def record(self, number: int, status: str, message: str) -> None:
        """Write the result of a job that couldn't write its own."""
        write_result(Result(status, message), self.job_folder(number))
