"""Compose a config from the groups in `conf/`, without touching Hydra's global state."""

import copy
import re
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, cast

import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from neural_ivp._errors import InputError, suggest
from neural_ivp.config.nested import flatten, nest  # noqa: F401
from neural_ivp.config.options import compose_options  # noqa: F401
from neural_ivp.config.shipped import CONF


@cache
def groups() -> dict[str, list[str]]:
    """The options of each config group."""
    folders = [folder for folder in CONF.iterdir() if folder.is_dir() and folder.name != "hydra"]
    options: dict[str, set[str]] = {}
    for folder in [*folders, *(home / "sweeps" for home in _homes_of_sweeps())]:
        options.setdefault(folder.name, set()).update(
            path.relative_to(folder).with_suffix("").as_posix() for path in folder.rglob("*.yaml")
        )
    return {group: sorted(names) for group, names in options.items()}


@cache
def _homes_of_sweeps() -> list[Path]:
    """A user's `sweeps/` in the working directory comes before the shipped one, beside `conf/`."""
    return [*([Path.cwd()] if Path("sweeps").is_dir() else []), CONF.parent]


def load(overrides: Sequence[str]) -> DictConfig:
    """What Hydra composes from these overrides, with its own part."""
    try:
        return loader().load_configuration("config", list(overrides), RunMode.RUN)
    except (HydraException, OmegaConfBaseException) as error:
        raise explain(error, overrides) from None
    except (yaml.YAMLError, UnicodeError) as error:  # in a user's own sweep
        raise InputError(f"can't read a config file: {' '.join(str(error).split())}") from None


def loader() -> ConfigLoaderImpl:
    search_path = create_config_search_path(str(CONF))
    for home in _homes_of_sweeps():
        search_path.prepend("sweeps", f"file://{home}", SearchPathQuery(provider="schema"))
    return ConfigLoaderImpl(search_path)


def compose(overrides: Sequence[str]) -> dict[str, Any]:
    """The config, as plain data, that Hydra composes from these overrides."""
    return plain(load(overrides))


def plain(config: DictConfig) -> dict[str, Any]:
    """A composed config as plain data, without Hydra's own part."""
    own = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    try:
        return cast(dict[str, Any], OmegaConf.to_container(own, resolve=True))
    except OmegaConfBaseException as error:
        raise explain(error, []) from None


def compose_choices(choices: Mapping[str, object]) -> tuple[dict[str, Any], str]:
    """The config for an option of each of some groups, and the name of its system."""
    for group, option in choices.items():
        if not isinstance(option, str) or option not in groups()[group]:
            raise _no_option(group, option)
    return copy.deepcopy(_compose_groups(tuple(f"{g}={choices[g]}" for g in sorted(choices))))


def explain(error: Exception, overrides: Sequence[str]) -> InputError:
    """Say in a line what Hydra says in a page."""
    pairs = [(key.lstrip("+~"), value) for key, _, value in (o.partition("=") for o in overrides)]
    if isinstance(error, MissingConfigException):
        for group, value in pairs:
            for option in value.split(","):
                if group in groups() and option not in groups()[group]:
                    return _no_option(group, option)
    if unknown := re.match(r"Could not override '([^']+)'", str(error)):
        if unknown[1].startswith("hydra"):
            return InputError(
                f"{unknown[1]}: there is no such setting here. A search, sweeps=NAME, has "
                "hydra.sweeper.n_trials, seed and prune."
            )
        return _no_key(unknown[1], [f"{k}={v}" for k, v in pairs if v in groups().get(k, ())])
    first_line = str(error).strip().splitlines()[0]
    if isinstance(error, OverrideParseException):
        return InputError(
            f"can't read the override {error.override!r}: {first_line}. Write key=value, with "
            "quotes round a value that has spaces or brackets."
        )
    return InputError(f"can't apply the settings: {first_line}")


@lru_cache(maxsize=64)
def _compose_groups(choices: tuple[str, ...]) -> tuple[dict[str, Any], str]:
    """Composing takes longer than most solves, so each choice of groups is composed once."""
    config = load(choices)
    return plain(config), config.hydra.runtime.choices.system


def _no_option(group: str, option: object) -> InputError:
    return InputError(
        f"{group}={'null' if option is None else option}: there is no such {group}. "
        + suggest(option, groups()[group])
    )


def _no_key(key: str, choices: list[str]) -> InputError:
    known = [name for name, _ in flatten(_compose_groups(tuple(choices))[0])]
    return InputError(f"{key}: there is no such setting. {suggest(key, [*groups(), *known])}")
