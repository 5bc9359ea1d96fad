"""Hints for settings that users expect from SciPy, or that belong to the problem."""

from collections.abc import Mapping
from typing import Any

from neural_ivp._errors import InputError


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
