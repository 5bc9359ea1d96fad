"""Limit the threads of torch and of BLAS for a while."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which must be loaded to be found)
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
    return [torch, *ThreadpoolController().select(user_api="blas").lib_controllers]
