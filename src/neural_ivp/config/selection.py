"""Find the problem that a config asks for, and apply the edits to it."""

import copy
import os
from collections.abc import Mapping
from typing import Any

from neural_ivp._errors import InputError, suggest
from neural_ivp.config.shipped import CONF, options_of
from neural_ivp.problem import Problem, read_problem

Source = str | os.PathLike[str] | Mapping[str, Any]


def select_problem(config: Mapping[str, Any], name: str = "system") -> Problem:
    """The config's `problem` file, with any `system` keys as edits; or else its `system`."""
    system = config.get("system") or {}
    if (path := config.get("problem")) is None:
        return read_problem(system, name)
    whole = "lagrangian" in system or "equations" in system
    return edit(read_problem(str(path)), {} if whole else system)


def open_problem(source: Source) -> Problem:
    """Read a built-in system's name, a path or a mapping."""
    if isinstance(source, str):
        if source in options_of("system"):
            return read_problem(CONF / "system" / f"{source}.yaml", source)
        if source.isidentifier() and not os.path.exists(source):  # noqa: PTH110
            hint = suggest(source, options_of("system"))
            raise InputError(f"{source}: there is no such system or file. {hint}")
    elif callable(source):
        raise InputError(
            "expected a system's name, a path or a dict, but got a function. For a function as "
            "SciPy takes it, call neural_ivp.solve_ivp(fun, t_span, y0)."
        )
    elif not isinstance(source, os.PathLike | Mapping):
        raise InputError(f"expected a system's name, a path or a dict, but got {source!r}.")
    return read_problem(source)


def edit(problem: Problem, edits: object) -> Problem:
    """Replace values of a problem, as `system.initial.x=1` does."""
    if not isinstance(edits, Mapping):
        raise InputError(f"system={edits}: expected edits, such as {{'time': [0, 20]}}.")
    if not edits:
        return problem
    document = copy.deepcopy(problem.document)
    for key, value in edits.items():
        named = key in ("initial", "parameters", "let") or (key == "final" and key in document)
        if not named or not isinstance(value, Mapping):
            document[key] = value
            continue
        spellings = {_dotted(name): name for name in document.get(key) or {}}
        for name, number in value.items():
            if _dotted(name) not in spellings:
                hint = suggest(name, spellings)
                raise InputError(f"{problem.name}: {key}: there is no {name} to change. {hint}")
            document[key][spellings[_dotted(name)]] = number
        document[key] = {name: v for name, v in document[key].items() if v is not None}
    return read_problem(document, problem.name)


def _dotted(name: str) -> str:
    return str(name).replace("'", "_dot")
