"""Read back the log that W&B's client keeps of a run.

After `kill -9` only the log itself knows which rows reached it. The client has no public reader.
The format is LevelDB's: blocks of 32 KiB, holding checksummed fragments of protobuf records.
"""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_BLOCK = 2**15
_FILE_HEADER = 7  # bytes
_FRAGMENT = struct.Struct("<IHB")  # checksum, length, kind
_WHOLE, _LAST = 1, 4


def logs(folder: Path, run_id: str) -> list[Path]:
    """One for each time that the run in `folder` was started, oldest first."""
    found = folder.glob(f"wandb/*run-*/run-{run_id}.wandb")
    return sorted(found, key=lambda path: path.parent.name.removeprefix("offline-"))


def next_step(folder: Path, run_id: str) -> int:
    """The first step that none of the run's logs holds."""
    steps = (
        record.history.step.num
        for path in logs(folder, run_id)
        for record in records(path)
        if record.HasField("history")
    )
    return max(steps, default=-1) + 1


def records(path: Path) -> Iterator[Any]:
    """Each record, up to the end or to the first one that is cut short."""
    from wandb.proto.wandb_internal_pb2 import Record  # type: ignore[attr-defined]

    data, position, pending = path.read_bytes(), _FILE_HEADER, b""
    while True:
        if (room := -position % _BLOCK) < _FRAGMENT.size:
            position += room  # padding
        if position + _FRAGMENT.size > len(data):
            return
        checksum, length, kind = _FRAGMENT.unpack_from(data, position)
        start = position + _FRAGMENT.size
        position = start + length
        if zlib.crc32(data[start - 1 : position]) != checksum:  # it covers the kind too
            return
        pending += data[start:position]
        if kind in (_WHOLE, _LAST):
            yield Record.FromString(pending)
            pending = b""
