"""A versioned file of tensors and plain data, which torch opens with `weights_only=True`."""

import os
import pickle
import zipfile
from pathlib import Path
from typing import Any, BinaryIO

import torch

from neural_ivp._errors import InputError
from neural_ivp._files import replacing

PathLike = str | os.PathLike[str]


def write_archive(path: PathLike, kind: str, version: int, content: dict[str, Any]) -> None:
    with replacing(path) as file:
        encode_archive(file, kind, version, content)


def encode_archive(file: BinaryIO, kind: str, version: int, content: dict[str, Any]) -> None:
    """Tensor by tensor, so that a large batch is never held twice."""
    try:
        torch.save({"kind": kind, "format": version, **content}, file)
    except RuntimeError as error:  # after a failed write, torch also fails to close the archive
        if isinstance(error.__context__, OSError):
            raise error.__context__ from None
        raise


def read_archive(path: PathLike, kind: str, version: int) -> dict[str, Any]:
    """Open what `write_archive` wrote, at `version` or an earlier one, or refuse it by name."""
    try:
        with Path(path).open("rb") as file:
            return decode_archive(file, path, kind, version)
    except OSError as error:
        raise InputError(f"{path}: can't be read: {error.strerror}.") from None


def decode_archive(file: BinaryIO, path: PathLike, kind: str, version: int) -> dict[str, Any]:
    """`path` is for messages."""
    try:
        # torch doesn't check the archive's checksums, so it would load a weight with a flipped bit.
        if zipfile.ZipFile(file).testzip() is not None:
            raise ValueError
        file.seek(0)
        content = torch.load(file, map_location="cpu", weights_only=True)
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
