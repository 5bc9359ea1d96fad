"""Check the arguments of a Python call, and turn them into a problem and its settings."""

from typing import Any

from neural_ivp._errors import InputError
from neural_ivp.config.compatibility import settings_for
from neural_ivp.config.compose import compose_options, nest
from neural_ivp.config.selection import Source, edit, open_problem
from neural_ivp.config.settings import Settings
from neural_ivp.problem import Problem


def prepare(source: Source, options: dict[str, Any]) -> tuple[Problem, Settings]:
    """Read the problem, apply the edits under `system`, and compose the other options."""
    for key in options:
        if key.split(".")[0] in ("experiment", "logger"):
            raise InputError(f"{key}: only the command line has this setting. Leave it out.")
    edits = {key: value for key, value in options.items() if key.split(".")[0] == "system"}
    config = compose_options({key: options[key] for key in options.keys() - edits.keys()})
    problem = edit(open_problem(source), nest(edits).get("system", {}))
    return problem, settings_for(config, problem)
