"""What the command line of a multirun asks for."""

import shlex
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import Quote, QuotedString
from omegaconf import DictConfig, OmegaConf

from neural_ivp._errors import InputError
from neural_ivp.config.compose import flatten, groups, load
from neural_ivp.config.overrides import Override, configure
from neural_ivp.runs.job import Job, check
from neural_ivp.sweeping.cluster import Cluster, read_cluster
from neural_ivp.sweeping.ledger import Entry


def compose_multirun(overrides: Sequence[Override]) -> DictConfig:
    """Hydra's config for the multirun as a whole: its sweeper, its launcher and their presets."""
    passed = []
    for override in overrides:
        if override.key.startswith(("hydra.sweeper.", "hydra/sweeper")):
            passed.append(str(override))
        elif override.key in groups() and not override.varies():
            passed.append(f"{override.key}={override.value() or 'null'}")
        elif override.key.startswith(("hydra.", "hydra/")) and not _is_ours(override.key):
            raise InputError(
                f"{override}: a multirun has no such setting. Its folder is hydra.sweep.dir, and "
                "cluster= says where it runs."
            )
        if override.key.startswith(("hydra", "sweeps", "cluster")) and override.varies():
            raise InputError(f"{override}: a multirun has one {override.key}. Give one value.")
    return load(passed)


@dataclass(frozen=True)
class Multirun:
    config: DictConfig  # from `compose_multirun`
    folder: str | None
    cluster: Cluster
    fixed: list[Override]
    varied: list[Override]

    @classmethod
    def read(cls, config: DictConfig, overrides: Sequence[Override]) -> "Multirun":
        presets = OmegaConf.to_container(config.hydra.sweeper, resolve=False)
        assert isinstance(presets, dict)
        if not isinstance(params := presets.get("params") or {}, dict):
            raise InputError("hydra.sweeper.params: expected lines such as width: 32,64")
        # The last word on a key stands, so the command line fixes or replaces a file's range.
        given = [*(Override.read(f"{key}={text}") for key, text in params.items()), *overrides]
        last = {override.key: override for override in given}
        folder = last["hydra.sweep.dir"].value() if "hydra.sweep.dir" in last else None
        cluster = read_cluster(config, [o for o in last.values() if _is_of_cluster(o.key)], folder)
        own = [o for o in last.values() if not o.key.startswith(("hydra.", "hydra/", "cluster."))]
        fixed, varied = ([o for o in own if o.varies() is kind] for kind in (False, True))
        return cls(config, folder, cluster, fixed, varied)

    def entry(self, values: Mapping[str, str]) -> Entry:
        """The checked job that has these values for the varied keys."""
        chosen = [Override(o.key, values[o.key], o.prefix) for o in self.varied]
        config, name = configure([*self.fixed, *chosen])
        config.pop("cluster", None)  # where a job runs is no part of what it is
        problem, _ = check(Job(config, name, Path()))
        command = self._command(config, chosen)
        return Entry(dict(values), command, config, name, problem.document, list(problem.time))

    def _command(self, config: dict[str, Any], chosen: list[Override]) -> str:
        """The single run with this config: what the presets chose is spelt out."""
        given = [o for o in [*self.fixed, *chosen] if o.key not in ("sweeps", "cluster")]
        taken = {"sweeps", "cluster", *(o.key for o in given)}
        if config.get("problem") is not None:
            taken.add("system")
        defaults = _default_choices()
        given[:0] = (
            Override(group, option)
            for group, option in self.config.hydra.runtime.choices.items()
            if group in groups() and group not in taken and option != defaults.get(group)
        )
        given += _differences(configure(given)[0], config)
        program = "python train.py" if Path(sys.argv[0]).name == "train.py" else "neural-ivp"
        return f"{program} {shlex.join(map(str, given))}".strip()


@cache
def _default_choices() -> dict[str, str | None]:
    return dict(load([]).hydra.runtime.choices)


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


def _is_ours(key: str) -> bool:
    return key == "hydra.sweep.dir" or _is_of_cluster(key)
