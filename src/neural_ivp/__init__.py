"""Solve initial value problems with neural networks and no training data.

The names below are the public API. Every submodule is private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from neural_ivp._errors import InputError

if _TYPE_CHECKING:
    from neural_ivp.api import solve
    from neural_ivp.solution.audit import Audit
    from neural_ivp.solution.solution import Solution, load

__all__ = ["Audit", "InputError", "Solution", "load", "solve"]

# Imported on first use, since torch takes seconds and `--help` has no need of it.
_HOMES = {
    "Audit": "solution.audit",
    "solve": "api",
    "Solution": "solution.solution",
    "load": "solution.solution",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
