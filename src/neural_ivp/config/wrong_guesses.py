"""Hints for settings that users expect from SciPy, or that belong to the problem."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

from neural_ivp._errors import InputError

_P = ParamSpec("_P")
_T = TypeVar("_T")

GOT_A_FUNCTION = (
    "expected a system's name, a path or a dict, but got a function. For a function as SciPy takes "
    "it, call neural_ivp.solve_ivp(fun, t_span, y0)."
)


def _of_problem(key: str, in_python: str, in_shell: str) -> str:
    return (
        f"this belongs to the problem. Write system={{'{key}': {in_python}}} in Python, or "
        f"system.{key}{in_shell} on the command line."
    )


_HINTS = {
    name: hint
    for names, hint in {
        "time t_span tspan span t_end t_max T": _of_problem("time", "[0, 20]", "=[0,20]"),
        "parameters params args": _of_problem("parameters", "{'mu': 5}", ".mu=5"),
        "initial y0 x0": _of_problem("initial", "{'x': 1}", ".x=1"),
        "stop": _of_problem("stop", "'x < 0'", "='x < 0'"),
        "events": "these belong to the problem. Give them under its key events.",
        "rtol atol tol": "the error asked for is set by tolerance.",
        "t_eval": "call the solution with these times. For solution.csv, give them as samples.",
        "dense_output": "a solution can always be called at any time. Leave this out.",
        "method optimizer": "the method is chosen by optimiser.",
        "experiment grid network": "start this group's file with the line # @package _global_",
        "max_epochs": "write epochs, or trainer.max_epochs.",
        "lr": "write optimiser.lr, with optimiser=adam.",
    }.items()
    for name in names.split()
}


def refuse_wrong_guesses(config: Mapping[str, Any]) -> None:
    for key in sorted(_HINTS.keys() & config.keys()):
        if config[key] is not None:
            raise InputError(f"{key}: there is no such setting: {_HINTS[key]}")


def refusing_scipys_call(solve: Callable[_P, _T]) -> Callable[_P, _T]:
    """Answer `solve(fun, t_span, y0)` with the remedy, before Python counts the arguments."""

    @functools.wraps(solve)
    def checked(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        if callable(args[0] if args else kwargs.get("fun")):
            raise InputError(GOT_A_FUNCTION)
        return solve(*args, **kwargs)

    return checked
