"""Settings for a given problem, checked against it and against what its solver can do."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from neural_ivp._errors import InputError, suggest
from neural_ivp.config.memory import check_memory
from neural_ivp.config.reading import read_settings
from neural_ivp.config.registry import NO_SOLVER, SOLVERS, Solver, optimisers_for
from neural_ivp.config.settings import CostSettings, Settings
from neural_ivp.problem import Problem
from neural_ivp.problem.audited import read_audited

_PLAIN_COST = CostSettings()


def settings_for(config: Mapping[str, Any], problem: Problem) -> Settings:
    """The config's settings, with the defaults that depend on the problem, checked against it."""
    return suited(read_settings(config, problem.task), problem)


def suited(settings: Settings, problem: Problem) -> Settings:
    """Raise `InputError` unless the settings suit the problem and its solver."""
    solver = _solver(problem, settings)
    if settings.trainer.up_to and "devices" in solver.refuses:
        settings = replace(settings, trainer=replace(settings.trainer, up_to=1))
    _check_against_problem(settings, problem)
    check_memory(settings, solver, len(problem.coordinates))
    return settings


def features(problem: Problem, settings: Settings) -> dict[str, str]:
    """What a run asks of its solver: the registry's name for each feature, and the user's."""
    events = [event.name for event in problem.events]
    asked = {
        "linear": not settings.depth and "depth=0",
        "learnable": settings.learnable and "activation.learnable=true",
        "float32": settings.precision == 32 and "precision=32",
        "compile": settings.compile and "compile=true",
        "dropout": settings.dropout > 0 and f"dropout={settings.dropout}",
        "ensemble": settings.ensemble > 1 and f"ensemble={settings.ensemble}",
        "action": settings.cost.name == "action" and "cost=action",
        "weights": settings.cost != _PLAIN_COST and "cost",
        "devices": settings.trainer.ranks > 1 and f"trainer.devices={settings.trainer.devices}",
        "check": settings.check is not None and "check",
        "rk4": settings.reference == "rk4" and "reference=rk4",
        "local_verdict": settings.verdict == "local" and "verdict=local",
        "stop": "stop" in events and f"{problem.name}: stop",
        "events": bool(events) and f"{problem.name}: events",
        "table_end": _may_leave_table(problem) and f"{problem.name}: an input that may run out",
        "singular_start": problem.singular_start and f"{problem.name}: the singular start",
    }
    return {feature: shown for feature, shown in asked.items() if shown}


def _may_leave_table(problem: Problem) -> bool:
    """Whether an input's table ends within the interval, or would for some state."""
    if not problem.model.inputs:
        return False
    if not np.isfinite(problem.time[1]):
        return True
    start, end = problem.time
    times = start + (end - start) * np.linspace(1e-9, 1 - 1e-9, 101)
    far = 1e30 * np.arange(1.0, len(problem.initial) + 1)[:, None] * np.ones_like(times)
    dynamics = problem.dynamics
    return any(dynamics.outside(dynamics.branches(times, y)) for y in (far, -far))


def _solver(problem: Problem, settings: Settings) -> Solver:
    """The registry's solver for this run. Raises `InputError` if it lacks a feature."""
    name, task = settings.optimiser.name, problem.task
    if (solver := SOLVERS.get((task, name))) is None:
        others = ", ".join(optimisers_for(task))
        reason = NO_SOLVER[task].format(problem=problem.name, optimisers=others)
        raise InputError(f"optimiser={name}: {reason}")
    for feature, shown in features(problem, settings).items():
        if reason := solver.refuses.get(feature, ""):
            raise InputError(f"{shown}: {reason.format(optimiser=name, problem=problem.name)}")
    if (most := solver.most_coordinates) and len(problem.coordinates) > most:
        remedy = "Leave optimiser out." if solver.whole_interval else "Simplify the model."
        raise InputError(
            f"{problem.name} has {len(problem.coordinates):,} coordinates, and {name} takes up to "
            f"{most} in such a problem. {remedy}"
        )
    return solver


def _check_against_problem(settings: Settings, problem: Problem) -> None:
    """Refuse names, times and files that the problem has no place for."""
    for key, values in (
        ("optimiser.per_coordinate", settings.optimiser.per_coordinate),
        ("cost.alpha", settings.cost.alpha),
        ("cost.beta", settings.cost.beta),
        ("cost.gamma", settings.cost.gamma),
    ):
        for name in values if isinstance(values, dict) else ():
            if name not in problem.coordinates:
                hint = suggest(name, problem.coordinates)
                raise InputError(f"{key}: {problem.name} has no coordinate {name}. {hint}")
    if settings.cost.name == "action" and not problem.dynamics.has_lagrangian:
        raise InputError(f"cost=action: {problem.name} has no Lagrangian. Use cost=residual.")
    if settings.reference == "rk4" and (problem.events or problem.singular_start):
        cause = "find events" if problem.events else "leave a singular start"
        raise InputError(f"reference=rk4: its fixed steps can't {cause}. Use reference=auto.")
    start, end = problem.time
    for time in settings.sample_times or ():
        if not start <= time <= end:
            raise InputError(
                f"samples: {time!r} is outside the interval [{start!r}, {end!r}]. Leave it out, "
                "or change system.time."
            )
    if settings.check is not None:
        read_audited(settings.check, problem)
