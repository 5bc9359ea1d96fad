"""Find the problem that a config asks for, and apply the edits to it."""

import os
from collections.abc import Mapping
from typing import Any

from neural_ivp._errors import InputError, suggest
from neural_ivp.config.edits import apply_edit
from neural_ivp.config.shipped import CONF, options_of
from neural_ivp.config.wrong_guesses import GOT_A_FUNCTION
from neural_ivp.problem import Problem, read_problem
from neural_ivp.problem.document import FORMS

Source = str | os.PathLike[str] | Mapping[str, Any]


def select_problem(config: Mapping[str, Any], name: str = "system") -> Problem:
    """The config's `problem` file, with any `system` keys as edits; or else its `system`."""
    system = config.get("system") or {}
    if (path := config.get("problem")) is None:
        return read_problem(system, name)
    whole = any(key in system for key in FORMS)
    return edit(read_problem(str(path)), {} if whole else system)


def open_problem(source: Source) -> Problem:
    """Read a built-in system's name, a path or a mapping."""
    if isinstance(source, str):
        if source in options_of("system"):
            return read_problem(CONF / "system" / f"{source}.yaml", source)
        if source.isidentifier() and not os.path.exists(source):  # noqa: PTH110
            return _own_system(source)
    elif callable(source):
        raise InputError(GOT_A_FUNCTION)
    elif not isinstance(source, os.PathLike | Mapping):
        raise InputError(f"expected a system's name, a path or a dict, but got {source!r}.")
    return read_problem(source)


def edit(problem: Problem, edits: object) -> Problem:
    """Replace values of a problem, as `system.initial.x=1` does."""
    if not isinstance(edits, Mapping):
        raise InputError(f"system={edits}: expected edits, such as {{'time': [0, 20]}}.")
    if not edits:
        return problem
    document = dict(problem.document)
    for part, change in edits.items():
        apply_edit(document, part, change, problem.name)
    return read_problem(document, problem.name)


def _own_system(name: str) -> Problem:
    """One from the user's `conf/system/`, which Hydra composes."""
    from neural_ivp.config.compose import groups
    from neural_ivp.config.overrides import configure_choices

    if name not in (systems := groups()["system"]):
        raise InputError(f"{name}: there is no such system or file. {suggest(name, systems)}")
    return read_problem(configure_choices({"system": name}, {})["system"], name)
