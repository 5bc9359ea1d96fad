"""Solve initial value problems with neural networks and no training data.

The names below are the public API. Every submodule is private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from neural_ivp._errors import InputError

if _TYPE_CHECKING:
    from neural_ivp.api import solve, solve_many
    from neural_ivp.batches.solutions import Solutions, load
    from neural_ivp.from_scipy.solve_ivp import solve_ivp
    from neural_ivp.solution.audit import Audit
    from neural_ivp.solution.solution import Solution
    from neural_ivp.training.datamodule import TimeGridDataModule
    from neural_ivp.training.system import System

__all__ = [
    "Audit",
    "InputError",
    "Solution",
    "Solutions",
    "System",
    "TimeGridDataModule",
    "load",
    "solve",
    "solve_ivp",
    "solve_many",
]

# Imported on first use, since torch takes seconds and `--help` has no need of it.
_HOMES = {
    "Audit": "solution.audit",
    "Solution": "solution.solution",
    "Solutions": "batches.solutions",
    "System": "training.system",
    "TimeGridDataModule": "training.datamodule",
    "load": "batches.solutions",
    "solve": "api",
    "solve_ivp": "from_scipy.solve_ivp",
    "solve_many": "api",
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return _import_module("importlib.metadata").version("neural-ivp")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
