"""Have Hydra compose the config groups, without touching its global state."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import cast

import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from neural_ivp._errors import InputError, suggest
from neural_ivp.config.defaults import with_defaults
from neural_ivp.config.interpolation import resolve
from neural_ivp.config.nested import Config, copied, flatten
from neural_ivp.config.search_path import current


def groups() -> dict[str, list[str]]:
    """The options of each config group."""
    with explained(current().overrides):
        return current().groups


def loader() -> ConfigLoaderImpl:
    return ConfigLoaderImpl(current().for_hydra())


def load(overrides: Sequence[str]) -> DictConfig:
    """What Hydra composes from these overrides, with its own part."""
    search_path, given = current(), list(overrides)
    with explained([*search_path.overrides, *overrides]):
        while True:
            try:
                return loader().load_configuration(
                    search_path.config_name, [*search_path.overrides, *given], RunMode.RUN
                )
            except HydraException as error:
                # A group of the user's own needs no +, though no defaults list names it.
                absent = re.match(r"Could not override '(.+)'\.\s+(No match|Did you)", str(error))
                added = [f"+{o}" if absent and o.startswith(f"{absent[1]}=") else o for o in given]
                if added == given:
                    raise
                given = added


def load_plain(overrides: Sequence[str]) -> Config:
    """The same as plain data, with its interpolations still in it."""
    known, key = current().composed, tuple(overrides)
    if key not in known:
        known[key] = _unresolved(load(overrides))
    return copied(known[key])


def compose(overrides: Sequence[str]) -> Config:
    """The job's config for overrides that are all in Hydra's own grammar."""
    return plain(load(overrides))


def plain(config: DictConfig) -> Config:
    """A composed config as plain data, resolved, and without Hydra's own part."""
    return resolve(with_defaults(_unresolved(config)))


def _unresolved(config: DictConfig) -> Config:
    return cast(Config, OmegaConf.to_container(config, enum_to_str=True))


@contextmanager
def explained(overrides: Sequence[str]) -> Iterator[None]:
    """Turn the errors of composing into `InputError`."""
    try:
        yield
    except InputError:
        raise
    except (HydraException, OmegaConfBaseException) as error:
        raise explain(error, overrides) from None
    except (yaml.YAMLError, ValueError, OSError) as error:  # in a file of the user's
        hint = " Indent with spaces: YAML has no tabs." if "'\\t'" in str(error) else ""
        text = " ".join(str(error).split())
        raise InputError(f"can't read a config file: {text}.{hint}") from None


def explain(error: Exception, overrides: Sequence[str]) -> InputError:
    """Say in a line what Hydra says in a page."""
    if isinstance(error, OverrideParseException):
        return InputError(
            f"can't read the override {error.override!r}: {_gist(error)}. Write key=value, with "
            "quotes round a value that has spaces or brackets."
        )
    if isinstance(error, MissingConfigException):
        if "primary config" in str(error):
            return InputError(
                f"--config-name {error.missing_cfg_file}: there is no such file in conf/. If it is "
                "elsewhere, add --config-dir DIR."
            )
        group, _, option = str(error.missing_cfg_file).rpartition("/")
        if error.options and f"{group}={option}" in [o.lstrip("+") for o in overrides]:
            return no_option(group, option, groups().get(group, error.options))
    unknown = re.match(r"Could not override '(hydra[^']+)'", str(error))
    if unknown and unknown[1].startswith("hydra.sweeper"):
        return InputError(
            f"{unknown[1]}: there is no such setting here. A search, sweeps=NAME, has "
            "hydra.sweeper.n_trials, seed and prune."
        )
    if unknown := re.match(r"Could not override '([^']+)'\.\s+To append", str(error)):
        known = [key for key, _ in flatten(load_plain([]))]
        return InputError(f"{unknown[1]}: there is no such setting. {suggest(unknown[1], known)}")
    return InputError(f"can't apply the settings: {_gist(error)}")


def no_option(group: str, option: object, options: Sequence[str]) -> InputError:
    return InputError(
        f"{group}={'null' if option is None else option}: there is no such {group}. "
        + suggest(option, options)
    )


def _gist(error: BaseException) -> str:
    """The first line of an error, and of the one that caused it."""
    lines = [str(e).strip().partition("\n")[0] for e in (error, error.__cause__) if e]
    return ": ".join(dict.fromkeys(filter(None, lines)))
