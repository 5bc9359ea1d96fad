"""A versioned file of tensors and plain data, which torch opens with `weights_only=True`."""

import io
import os
import pickle
import zipfile
from pathlib import Path
from typing import Any

import torch

from neural_ivp._errors import InputError
from neural_ivp._files import write_atomically

PathLike = str | os.PathLike[str]


def write_archive(path: PathLike, kind: str, version: int, content: dict[str, Any]) -> None:
    write_atomically(path, encode_archive(kind, version, content))


def encode_archive(kind: str, version: int, content: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    torch.save({"kind": kind, "format": version, **content}, buffer)
    return buffer.getvalue()


def read_archive(path: PathLike, kind: str, version: int) -> dict[str, Any]:
    """Open what `write_archive` wrote, at `version` or an earlier one, or refuse it by name."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: can't be read: {error.strerror}.") from None
    return decode_archive(data, path, kind, version)


def decode_archive(data: bytes, path: PathLike, kind: str, version: int) -> dict[str, Any]:
    """`path` is for messages."""
    buffer = io.BytesIO(data)
    try:
        # torch doesn't check the archive's checksums, so it would load a weight with a flipped bit.
        if zipfile.ZipFile(buffer).testzip() is not None:
            raise ValueError
        buffer.seek(0)
        content = torch.load(buffer, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        raise InputError(
            f"{path}: this is not a {kind}: it holds objects other than tensors and plain data, "
            "and opening them could run code."
        ) from None
    except Exception:  # each layer of the format has its own exceptions for broken input
        raise InputError(f"{path}: this is damaged, or is not a {kind}.") from None
    if not isinstance(content, dict) or content.get("kind") != kind:
        raise InputError(f"{path}: this is not a {kind}.")
    if content.get("format") not in range(1, version + 1):
        raise InputError(
            f"{path}: this {kind} has format {content.get('format')}, but this version reads "
            f"formats up to {version}. Upgrade neural-ivp."
        )
    return content
