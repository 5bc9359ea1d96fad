"""What the command line of a multirun asks for."""

import shlex
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import Quote, QuotedString
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from neural_ivp._errors import InputError
from neural_ivp.config.compose import groups, load, load_plain
from neural_ivp.config.nested import flatten
from neural_ivp.config.overrides import Override, configure, folder_setting, for_hydra
from neural_ivp.config.search_path import current
from neural_ivp.config.section import Section
from neural_ivp.config.settings import Settings
from neural_ivp.problem import Problem
from neural_ivp.runs.job import Job, check
from neural_ivp.sweeping.cluster import Cluster, read_cluster
from neural_ivp.sweeping.ledger import Entry
from neural_ivp.sweeping.reservation import gpus_on_each_node, resources
from neural_ivp.training.demand import idle_gpus

# Hydra's own keys that act on the config of the multirun as a whole.
_COMPOSED = ("hydra/sweeper", "hydra.sweeper.", "hydra/launcher", "hydra.job.name")
_FOLDER = "hydra.sweep.dir"
_OF_JOB = ("hydra.job.chdir", "hydra.job.name", "hydra.job.config")


def compose_multirun(overrides: Sequence[Override]) -> DictConfig:
    """Hydra's config for the multirun as a whole: its sweeper, its launcher and their presets."""
    for override in overrides:
        key = override.key
        known = key.startswith((*_COMPOSED, *_OF_JOB, "hydra.launcher.")) or key == _FOLDER
        if key.startswith(("hydra.", "hydra/")) and not known:
            raise InputError(
                f"{override}: a multirun has no such setting. Its folder is hydra.sweep.dir, and "
                "cluster= says where it runs."
            )
        if key.startswith(("hydra", "sweeps", "cluster")) and override.varies():
            raise InputError(f"{override}: a multirun has one {key}. Give one value.")
    choices = [o for o in overrides if not o.key.startswith("hydra") and not o.varies()]
    own = [str(o) for o in overrides if o.key.startswith(_COMPOSED)]
    config = load([*for_hydra(choices), *own])
    if OmegaConf.to_container(config.hydra.sweep)["subdir"] != "${hydra.job.num}":  # type: ignore[index, call-overload]
        raise InputError("hydra.sweep.subdir: job n always runs in the folder n. Leave this out.")
    return config


@dataclass(frozen=True)
class Multirun:
    """What a command with `-m` asks for: the settings that are fixed and varied, and where."""

    config: DictConfig  # from `compose_multirun`
    folder: str | None
    cluster: Cluster
    fixed: list[Override]
    varied: list[Override]
    max_batch_size: int | None  # of the jobs that have been started or queued, and not ended
    _warned: set[str] = field(default_factory=set)

    @classmethod
    def read(cls, config: DictConfig, overrides: Sequence[Override]) -> "Multirun":
        presets = OmegaConf.to_container(config.hydra.sweeper, resolve=False)
        assert isinstance(presets, dict)
        if not isinstance(params := presets.get("params") or {}, dict):
            raise InputError("hydra.sweeper.params: expected lines such as width: 32,64")
        # The last word on a key stands, so the command line fixes or replaces a file's range.
        given = [*(Override.read(f"{key}={text}") for key, text in params.items()), *overrides]
        last = {override.key: override for override in given}
        folder = folder_setting([o for o in last.values() if _may_name_folder(o)], _FOLDER)
        cluster = read_cluster(config, [o for o in last.values() if _is_of_cluster(o.key)], folder)
        own = [o for o in last.values() if _is_of_job(o.key)]
        fixed, varied = ([o for o in own if o.varies() is kind] for kind in (False, True))
        return cls(config, folder, cluster, fixed, varied, _batch_size(presets))

    def entry(self, values: Mapping[str, str]) -> Entry:
        """The checked job that has these values for the varied keys."""
        chosen = [Override(o.key, values[o.key], o.prefix) for o in self.varied]
        config, name = configure([*self.fixed, *chosen])
        config.pop("cluster", None)  # where a job runs is no part of what it is
        problem, settings = check(Job(config, name, Path()))
        self._check_reservation(problem, settings)
        command = self._command(config, chosen)
        return Entry(dict(values), command, config, name, problem.document, list(problem.time))

    def _check_reservation(self, problem: Problem, settings: Settings) -> None:
        reserved = None
        if (parameters := self.cluster.slurm) is not None:
            reserved = gpus_on_each_node(parameters | resources(settings.trainer, parameters)) or 0
        if (warning := idle_gpus(problem, settings, reserved)) and warning not in self._warned:
            self._warned.add(warning)
            print(warning, file=sys.stderr)

    def _command(self, config: dict[str, Any], chosen: list[Override]) -> str:
        """The single run with this config: what the presets chose is spelt out."""
        given = [o for o in [*self.fixed, *chosen] if o.key not in ("sweeps", "cluster")]
        taken = {"sweeps", "cluster", *(o.key for o in given)}
        if config.get("problem") is not None:
            taken.add("system")
        defaults = load_plain([])["hydra"]["runtime"]["choices"]
        given[:0] = (
            Override(group, option)
            for group, option in self.config.hydra.runtime.choices.items()
            if group in groups() and group not in taken and option != defaults.get(group)
        )
        given += _differences(configure(given)[0], config)
        program = "python train.py" if Path(sys.argv[0]).name == "train.py" else "neural-ivp"
        if self.config.hydra.mode == RunMode.MULTIRUN:  # by a file, which the command reads too
            given.append(Override("hydra.mode", "RUN"))
        return f"{program} {shlex.join([*_search_flags(), *map(str, given)])}".strip()


def _batch_size(sweeper: Mapping[Any, Any]) -> int | None:
    if sweeper.get("max_batch_size") in (None, -1):
        return None
    return Section(sweeper, "hydra.sweeper").integer("max_batch_size", 1, 10**6)


def _search_flags() -> Iterator[str]:
    """The arguments that tell a command where this one found its configs."""
    found = current()
    name = None if found.config_name == "config" else found.config_name
    for flag, value in (("name", name), ("path", found.config_path), ("dir", found.config_dir)):
        if value:
            yield f"--config-{flag}={value}"
    yield from found.overrides


def _differences(base: dict[str, Any], wanted: dict[str, Any]) -> Iterator[Override]:
    known = dict(flatten(base))
    for key, value in flatten(wanted):
        if known.get(key) != value:
            yield Override(key, _text(value), "" if key in known else "+")


def _text(value: Any) -> str:
    """A value in Hydra's grammar."""
    if isinstance(value, list):
        return f"[{','.join(map(_text, value))}]"
    if isinstance(value, str):
        return QuotedString(value, Quote.double).with_quotes()
    return "null" if value is None else str(value).lower()


def _is_of_cluster(key: str) -> bool:
    return key.startswith(("cluster.", "hydra.launcher."))


def _is_of_job(key: str) -> bool:
    return key.startswith(_OF_JOB) or not key.startswith(("hydra.", "hydra/", "cluster."))


def _may_name_folder(override: Override) -> bool:
    """Whether the folder's name may interpolate it. An edit may suit only the varied systems."""
    key = override.key
    edits = key.startswith("system.") or override.prefix == "~" or override.text == "null"
    return key == _FOLDER or (_is_of_job(key) and not edits)
