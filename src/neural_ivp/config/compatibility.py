"""Settings for a given problem: the defaults that depend on it, and what doesn't suit it."""

from collections.abc import Mapping
from typing import Any

from neural_ivp._errors import InputError, suggest
from neural_ivp.config.settings import CostSettings, Settings, read_settings
from neural_ivp.problem import Problem
from neural_ivp.problem.audited import read_audited

_BETWEEN_ENDPOINTS = 1e-5  # the default tolerance
_FITTERS = ("gauss_newton", "adam", "rmsprop", "adagrad")


def settings_for(config: Mapping[str, Any], problem: Problem) -> Settings:
    """The config's settings, with the defaults that depend on the problem, checked against it."""
    if problem.task == "endpoints" and config.get("tolerance") is None:
        config = {**config, "tolerance": _BETWEEN_ENDPOINTS}
    settings = read_settings(config)
    _check_compatible(settings, problem)
    return settings


def _check_compatible(settings: Settings, problem: Problem) -> None:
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
    if problem.task == "endpoints":
        _check_can_join(settings)
    if problem.unknowns:
        _check_can_fit(settings, problem)
    if settings.check is not None:
        read_audited(settings.check, problem)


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
