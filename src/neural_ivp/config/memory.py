"""Refuse networks that can't fit in memory, before any is allocated."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from neural_ivp._errors import InputError
from neural_ivp.config.registry import Solver
from neural_ivp.config.settings import Settings

_MOST_WEIGHTS = 500_000_000  # in one network
_SMALL = 2**28  # bytes that any machine has


def check_memory(settings: Settings, solver: Solver, coordinates: int) -> None:
    width, depth = settings.width, settings.depth
    weights = max(depth - 1, 0) * width * (width + 1) + 3 * width + 1
    sizes = f"width={width} depth={depth}"
    if weights > _MOST_WEIGHTS:
        raise InputError(
            f"{sizes}: that is {weights:,} weights, and a network may have {_MOST_WEIGHTS:,}, for "
            "the memory that they take. Use a smaller width or depth."
        )
    needed = _least_bytes(settings, solver, coordinates, weights)
    if needed > _SMALL and settings.trainer.accelerator == "cpu" and needed > _memory():
        raise InputError(
            f"{sizes} N_T={settings.N_T} ensemble={settings.ensemble}: {settings.optimiser.name} "
            f"would need over {needed / 1e9:,.0f} GB of memory, and this machine has "
            f"{_memory() / 1e9:,.0f} GB. Make one of these smaller."
        )


def _least_bytes(settings: Settings, solver: Solver, coordinates: int, weights: int) -> float:
    """A lower bound on one process's peak, so that nothing that would run is refused."""
    points = (settings.N_T + 1) / settings.trainer.ranks
    numbers = 4.0 * weights  # the parameters, and stacked, scaled and saved copies
    if solver.whole_interval:
        numbers += 2 * weights  # their gradients, scaled and not
        numbers += 6 * points * settings.width * settings.depth  # the tape for the backward pass
        numbers += 2 * min(settings.optimiser.history, settings.epochs) * weights
        if settings.optimiser.name == "levenberg_marquardt":  # its Jacobian and tangents
            numbers += (coordinates + 4) * points * weights
        numbers *= coordinates * settings.ensemble
    return numbers * settings.precision / 8


@cache
def _memory() -> float:
    """The machine's memory, or the container's limit if that is less."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)
