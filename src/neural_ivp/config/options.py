"""From `solve`'s arguments to a problem and settings. Only a user's own configs need Hydra."""

from collections.abc import Mapping
from functools import lru_cache
from types import NoneType
from typing import Any

from neural_ivp._errors import InputError
from neural_ivp.config.aliases import is_label, without_aliases
from neural_ivp.config.compatibility import settings_for, suited
from neural_ivp.config.nested import Config, flatten, nest
from neural_ivp.config.reading import read_settings
from neural_ivp.config.selection import Source, edit, open_problem
from neural_ivp.config.settings import Settings
from neural_ivp.config.shipped import GROUPS, compose_shipped, options_of
from neural_ivp.problem import Problem
from neural_ivp.problem.boundary import Task
from neural_ivp.problem.varied import with_paired

# These choose what the command does, and mean nothing to `solve`.
_COMMAND_ONLY = ("sweeps", "cluster", "resume", "problem", "hydra")


def prepare(
    source: Source, options: Mapping[str, Any], values: Mapping[str, Any] | None = None
) -> tuple[Problem, Settings]:
    """Read the problem, apply the edits under `system`, and compose the other options.

    `values` make it a batch.
    """
    edits: Config = {}
    others: Config = {}
    for key, value in options.items():
        group = key.partition(".")[0]
        if group in ("experiment", "logger"):
            raise InputError(f"{key}: only the command line has this setting. Leave it out.")
        (edits if group == "system" else others)[key] = value
    problem = edit(open_problem(source), nest(edits).get("system", {}))
    if values is not None:
        problem = with_paired(problem, values)
    if all(_is_shipped_scalar(key, value) for key, value in others.items()):
        return problem, suited(_remembered(problem.task, **others), problem)
    return problem, settings_for(compose_options(others), problem)


def _is_shipped_scalar(key: str, value: object) -> bool:
    """Whether it can key a cache. A name of the user's own can't, since its file may change."""
    if type(value) is str and (group := key.removesuffix(".name")) in GROUPS:
        return value in options_of(group)
    return type(value) in (str, int, float, bool, NoneType)


@lru_cache(maxsize=64, typed=True)
def _remembered(task: Task, /, **options: Any) -> Settings:
    return read_settings(compose_options(options), task)


def compose_options(options: Mapping[str, Any]) -> Config:
    """The config for `solve`'s keyword options: option names, dotted keys or nested mappings."""
    values = dict(flatten(options))
    choices = {}
    for key, value in list(values.items()):
        group, _, rest = key.partition(".")
        if group in _COMMAND_ONLY:
            raise InputError(f"{key}: only the command line has this setting. Leave it out.")
        names = not rest or (rest == "name" and not is_label(group, value, values))
        if names and (group in GROUPS or group == "experiment") and values.pop(key) is not None:
            choices[group] = value
    if all(group in GROUPS and option in options_of(group) for group, option in choices.items()):
        config = compose_shipped(choices)
    else:
        from neural_ivp.config.overrides import configure_choices

        config = configure_choices(choices, values)
    return without_aliases(nest(values, config), choices, values)
