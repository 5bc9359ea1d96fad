"""Limit the threads of torch and of BLAS for a while."""

import ctypes
import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import scipy
import torch
from threadpoolctl import ThreadpoolController


@contextmanager
def limit_threads(threads: int) -> Iterator[None]:
    """Threads slow small products down, and their number changes the rounding."""
    counts = [(pool, pool.get_num_threads()) for pool in _thread_pools()]
    changed = [(pool, count) for pool, count in counts if count != threads]
    for pool, _ in changed:
        pool.set_num_threads(threads)
    try:
        yield
    finally:
        for pool, count in changed:
            pool.set_num_threads(count)


@cache
def _thread_pools() -> list[Any]:
    """Anything with `get_num_threads` and `set_num_threads`."""
    _load_scipy_blas()
    return [torch, *ThreadpoolController().select(user_api="blas").lib_controllers]


def _load_scipy_blas() -> None:
    """SciPy has a BLAS of its own, which must be loaded to be found.

    Loading one library that links to it saves the import of `scipy.linalg`, which most solves
    never need and which takes longer than they do.
    """
    folder = Path(scipy.__file__).with_name("linalg")
    try:
        ctypes.CDLL(str(next(folder.glob("_fblas*.so"))))
    except (OSError, StopIteration):
        importlib.import_module("scipy.linalg")
