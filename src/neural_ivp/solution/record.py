"""`run.json`: what a run was asked to do, and where and with what it ran. Needs no torch."""

import hashlib
import json
import os
import platform
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from neural_ivp._errors import InputError
from neural_ivp._files import write_atomically
from neural_ivp.config.defaults import comparable, comparable_problem

RECORD = "run.json"
FORMAT = 1
_KIND = "neural-ivp run"
_PACKAGES = ("neural-ivp", "torch", "lightning", "numpy", "scipy", "hydra-core")


@dataclass(frozen=True)
class Record:
    """Enough to repeat the run, or to go on with it, without any other file."""

    config: dict[str, Any]
    name: str  # of the problem
    problem: dict[str, Any]  # its document, with any edits
    group: str | None
    starts: list[dict[str, Any]] = field(default_factory=list)  # the first, and each resumption

    @property
    def fingerprint(self) -> str:
        """What ties a checkpoint to this record. It is file format, and reads nothing else."""
        return _digest(self.config, self.problem)

    def is_same_run(self, other: "Record") -> bool:
        """Whether the settings and the problem are equal, whichever version wrote each record."""
        ours, theirs = (
            _digest(comparable(record.config), comparable_problem(record.problem))
            for record in (self, other)
        )
        return ours == theirs

    def started(self, epoch: int, device: str) -> "Record":
        start = {
            "time": datetime.now(UTC).isoformat(timespec="seconds"),
            "epoch": epoch,
            "host": platform.node(),
            "platform": platform.platform(),
            "device": device,
            "slurm_job": os.environ.get("SLURM_JOB_ID"),
            "versions": {"python": platform.python_version()} | {p: _version(p) for p in _PACKAGES},
        }
        return replace(self, starts=[*self.starts, start])


def _digest(config: dict[str, Any], problem: dict[str, Any]) -> str:
    ignored = ("system", "problem", "resume", "cluster")
    config = {key: value for key, value in config.items() if key not in ignored}
    config["trainer"] = config["trainer"] | {"checkpoint_seconds": None}
    # The problem's keys aren't sorted: their order is that of the coordinates.
    text = json.dumps(config, sort_keys=True) + json.dumps(problem)
    return hashlib.sha256(text.encode()).hexdigest()


def write_record(record: Record, folder: Path) -> None:
    content = {"kind": _KIND, "format": FORMAT, **asdict(record)}
    write_atomically(folder / RECORD, json.dumps(content, indent=2) + "\n")


def read_record(folder: Path) -> Record | None:
    """None if the folder has no record. Raises `InputError` for one that can't be used."""
    path = folder / RECORD
    try:
        content = json.loads(path.read_bytes())
        kind, version = content.pop("kind"), content.pop("format")
        if kind == _KIND and version <= FORMAT:
            record = Record(**content)
            if record.fingerprint and isinstance(record.starts, list):
                return record
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise InputError(f"{path}: can't be read: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError, AttributeError):
        kind = None
    if kind == _KIND and version > FORMAT:
        raise InputError(f"{path}: a later version wrote this. Upgrade neural-ivp.")
    raise InputError(
        f"{path}: this is damaged, or is not the record of a run. Start the run in another folder."
    )


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
