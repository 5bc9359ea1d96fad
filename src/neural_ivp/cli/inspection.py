"""`--cfg`, `--info`, `--hydra-help` and tab completion: Hydra's own, shown our config."""

import copy
import os
import re
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.hydra import Hydra
from hydra._internal.utils import get_args_parser
from hydra.core.hydra_config import HydraConfig
from hydra.core.object_type import ObjectType
from hydra.core.utils import env_override
from hydra.errors import ConfigCompositionException
from hydra.plugins.completion_plugin import CompletionPlugin
from omegaconf import DictConfig, OmegaConf, open_dict

from neural_ivp._errors import InputError
from neural_ivp.cli.flags import is_of_search_path, read_flags, search_path_of
from neural_ivp.config.compose import explained, groups, load
from neural_ivp.config.interpolation import UnresolvedError, escaped
from neural_ivp.config.nested import Config
from neural_ivp.config.overrides import Override, compose_whole, configure, for_hydra
from neural_ivp.config.search_path import current, searching
from neural_ivp.runs.job import Job, check


def show(flags: Namespace, overrides: Sequence[Override]) -> None:
    """Print what `--cfg`, `--info` or `--hydra-help` asks for."""
    config = _composed(overrides)
    if flags.cfg:
        try:
            job, name = configure(overrides)
            check(Job(job, name, Path()))
            if flags.resolve:
                _replace_job(config, escaped(job))
        except UnresolvedError:
            if flags.resolve:
                raise
    if (package := flags.package) not in (None, "_global_"):
        part = "hydra" if package.partition(".")[0] == "hydra" else "job"
        found = OmegaConf.select(config, package, throw_on_resolution_failure=False)
        if found is None or flags.cfg not in (part, "all"):
            raise InputError(f"--package {package}: --cfg {flags.cfg} has nothing under this key.")
    name, before = current().config_name, HydraConfig.instance().cfg
    hydra = Hydra("neural-ivp", _Showing(config))
    passed = [*config.hydra.overrides.hydra, *config.hydra.overrides.task]
    config.hydra.overrides.task = escaped(
        [str(o) for o in overrides if not o.key.startswith("hydra")]
    )
    try:
        with explained(passed):
            if flags.cfg:
                hydra.show_cfg(name, passed, flags.cfg, package, flags.resolve)
            elif flags.info:
                hydra.show_info(flags.info, name, passed)
            else:
                hydra.hydra_help(name, get_args_parser(), flags)
    finally:
        HydraConfig.instance().cfg = before


def complete(arguments: Sequence[str]) -> None:
    """`-sc install=bash`, `uninstall=` or `query=`, for bash, zsh or fish."""
    if len(arguments) != 1 or not re.fullmatch(r"((un)?install|query)=\w+", arguments[0]):
        raise InputError("--shell-completion: add install=bash, or zsh or fish; or uninstall=.")
    search_path, line = current(), os.environ.get("COMP_LINE") or "neural-ivp "
    with suppress(InputError):  # a flag may be half typed
        flags = read_flags(CompletionPlugin.strip_python_or_app_name(line).split())
        search_path = search_path_of(flags)
        # Hydra can't read a line that has a flag between two overrides.
        line = " ".join(["neural-ivp", *flags.overrides]) + " " * line.endswith(" ")
    try:
        with searching(search_path), env_override({"COMP_LINE": line}), suppress(SystemExit):
            Hydra("neural-ivp", _Completing()).shell_completion(None, list(arguments))
    except ValueError as error:
        raise InputError(f"--shell-completion: {' '.join(str(error).split())}.") from None


class _Loader(ConfigLoaderImpl):
    def __init__(self) -> None:
        super().__init__(current().for_hydra())

    def get_group_options(
        self, group_name: str, results_filter: Any = ObjectType.CONFIG, *_: Any, **__: Any
    ) -> list[str]:
        if group_name.partition("/")[0] == "hydra":
            return super().get_group_options(group_name, results_filter)
        if results_filter == ObjectType.GROUP:
            return [] if group_name else [*groups(), "hydra"]
        return groups().get(group_name, [])

    def list_groups(self, parent_name: str) -> list[str]:
        return self.get_group_options(parent_name, ObjectType.GROUP)


class _Showing(_Loader):
    def __init__(self, config: DictConfig) -> None:
        super().__init__()
        self._config = config

    def load_configuration(self, *_: Any, **__: Any) -> DictConfig:
        return copy.deepcopy(self._config)


class _Completing(_Loader):
    def load_configuration(
        self, config_name: Any, overrides: list[str], *_: Any, **__: Any
    ) -> DictConfig:
        try:
            given = [Override.read(text) for text in overrides if not is_of_search_path(text)]
            return _composed([override for override in given if not override.varies()])
        except InputError as error:
            raise ConfigCompositionException(str(error)) from None


def _composed(overrides: Sequence[Override]) -> DictConfig:
    """Hydra's config, with the values that we set in it, and its interpolations unresolved."""
    config, whole = load(for_hydra(overrides)), compose_whole(overrides)
    with explained([]):
        _replace_job(config, whole)
        for kind in ("run", "sweep"):
            config.hydra[kind].dir = whole["hydra"][kind]["dir"]
        config.hydra.job.override_dirname = whole["hydra"]["job"]["override_dirname"]
    return config


def _replace_job(config: DictConfig, job: Config) -> None:
    with open_dict(config):
        for key in [key for key in config if key != "hydra"]:
            del config[key]
        config.update({key: value for key, value in job.items() if key != "hydra"})
