"""Find the problem that a config asks for, and check that the settings suit it."""

import copy
import os
from collections.abc import Mapping
from typing import Any

from neural_ivp._errors import InputError, suggest
from neural_ivp.config.compose import CONF, groups
from neural_ivp.config.settings import CostSettings, Settings, read_settings
from neural_ivp.problem import Problem, read_problem
from neural_ivp.problem.checked import read_checked

Source = str | os.PathLike[str] | Mapping[str, Any]

_BETWEEN_ENDPOINTS = 1e-5  # the default tolerance
_FITTERS = ("gauss_newton", "adam", "rmsprop", "adagrad")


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
        if source in groups()["system"]:
            return read_problem(CONF / "system" / f"{source}.yaml", source)
        if source.isidentifier() and not os.path.exists(source):  # noqa: PTH110
            hint = suggest(source, groups()["system"])
            raise InputError(f"{source}: there is no such system or file. {hint}")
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


def settings_for(config: Mapping[str, Any], problem: Problem) -> Settings:
    """The config's settings, with the defaults that depend on the problem, checked against it."""
    if problem.final is not None and config.get("tolerance") is None:
        config = {**config, "tolerance": _BETWEEN_ENDPOINTS}
    settings = read_settings(config)
    check_compatible(settings, problem)
    return settings


def check_compatible(settings: Settings, problem: Problem) -> None:
    """Refuse settings that don't suit the problem, and a `check` file that can't be used."""
    by_coordinate = {
        "optimiser.per_coordinate": settings.optimiser.per_coordinate,
        **{f"cost.{key}": getattr(settings.cost, key) for key in ("alpha", "beta", "gamma")},
    }
    for key, values in by_coordinate.items():
        for name in values if isinstance(values, dict) else ():
            if name not in problem.coordinates:
                hint = suggest(name, problem.coordinates)
                raise InputError(f"{key}: {problem.name} has no coordinate {name}. {hint}")
    if settings.cost.name == "action" and not problem.dynamics.has_lagrangian:
        raise InputError(f"cost=action: {problem.name} has no Lagrangian. Use cost=residual.")
    if problem.final is not None:
        _check_can_join(settings)
    if problem.unknowns:
        _check_can_fit(settings, problem)
    if settings.check is not None:
        read_checked(settings.check, problem)


def _check_can_join(settings: Settings) -> None:
    if settings.optimiser.name != "gauss_newton":
        raise InputError(
            f"optimiser={settings.optimiser.name}: the path between two endpoints may be a saddle "
            "of the action, which descent can't find. Leave optimiser out."
        )
    if settings.reference == "rk4":
        raise InputError("reference=rk4: it needs initial velocities. Use auto, for solve_bvp.")
    if settings.cost != CostSettings():
        raise InputError("cost: between two endpoints the action alone decides. Leave cost out.")


def _check_can_fit(settings: Settings, problem: Problem) -> None:
    name = settings.optimiser.name
    for setting, unusable, remedy in (
        (f"optimiser={name}", name not in _FITTERS, f"Use one of {', '.join(_FITTERS)}."),
        ("cost=action", settings.cost.name == "action", "Use cost=residual."),
        ("compile=true", settings.compile, "Leave it out."),
        ("trainer.devices", settings.trainer.ranks > 1, "Use one device."),
    ):
        if unusable:
            raise InputError(f"{setting}: this can't fit {problem.name} to its data. {remedy}")


def _dotted(name: str) -> str:
    return str(name).replace("'", "_dot")
