"""The `cluster` settings: where a multirun's jobs run, and how many at once."""

import os
import re
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from omegaconf import DictConfig, OmegaConf

from neural_ivp._errors import InputError
from neural_ivp.config.compose import nest, plain
from neural_ivp.config.overrides import Override
from neural_ivp.config.section import Section

# The keys of hydra-submitit-launcher that a user may set, by type.
_COUNTS = ("timeout_min", "mem_gb", "cpus_per_task", "gpus_per_node")
_TIMEOUTS = ("signal_delay_s", "max_num_timeout")
_WORDS = ("name", "partition", "account", "qos", "constraint", "exclude", "gres", "comment")
_SIZES = ("mem_per_cpu", "mem_per_gpu")
_DERIVED = {
    "nodes": "trainer.nodes",
    "tasks_per_node": "trainer.devices",
    "array_parallelism": "cluster.jobs",
}


@dataclass(frozen=True)
class Cluster:
    jobs: int  # at once
    slurm: dict[str, Any] | None = None  # hydra-submitit-launcher's parameters


def read_cluster(config: DictConfig, overrides: Sequence[Override], folder: str | None) -> Cluster:
    """`cluster.key` and `hydra.launcher.key` are two spellings of one setting."""
    values = plain(config).get("cluster")
    if values is None:
        if overrides:
            raise InputError(f"{overrides[0]}: choose a cluster first: cluster=local or slurm.")
        return Cluster(1)
    on_slurm = config.hydra.launcher._target_.endswith("SlurmLauncher")
    if on_slurm:
        preset = cast(dict[str, Any], OmegaConf.to_container(config.hydra.launcher))
        keys = (*_COUNTS, *_TIMEOUTS, *_WORDS, *_SIZES, "setup", "additional_parameters")
        values |= {key: preset[key] for key in keys}
    for override in overrides:
        key = override.key.removeprefix("cluster.").removeprefix("hydra.launcher.")
        if on_slurm and key in _DERIVED:
            raise InputError(f"{override}: this follows from {_DERIVED[key]}. Set that instead.")
        nest({key: override.value()}, values)
    section = Section(values, "cluster")
    jobs = _cores() if section.get("jobs") is None else section.integer("jobs", 1, 10_000)
    slurm = _slurm(section) if on_slurm else None
    section.finish("this cluster has no such setting.")
    if on_slurm:
        _check_machine(Path(folder or "outputs").absolute())
    return Cluster(jobs, slurm)


def _slurm(section: Section) -> dict[str, Any]:
    values: dict[str, Any] = {key: section.integer(key, 0, 10**6) for key in _TIMEOUTS}
    for key in _COUNTS:
        if key == "timeout_min" or section.get(key) is not None:
            values[key] = section.integer(key, 1, 10**7)
    for key in (*_WORDS, *_SIZES):
        if section.get(key) is not None:
            values[key] = _one_line(section, key)
    if 60 * values["timeout_min"] <= values["signal_delay_s"]:
        section.refuse(
            "timeout_min",
            f"a job is told to stop {values['signal_delay_s']} s before its limit, which leaves no "
            "time. Ask for more, or lower cluster.signal_delay_s.",
        )
    setup = section.get("setup") or []
    if not isinstance(setup, list) or not all(isinstance(line, str) for line in setup):
        section.refuse("setup", "expected a list of shell commands, such as ['module load cuda'].")
    return values | {"setup": setup, "additional_parameters": _flags(section)}


def _flags(parent: Section) -> Mapping[str, Any]:
    section = parent.section("additional_parameters")
    for key in section.values:
        if not re.fullmatch(r"[a-z][a-z_-]*", str(key)):
            section.refuse(key, "expected the name of an sbatch option, such as mail-type.")
    given = {key: value for key, value in section.values.items() if value not in (None, False)}
    return {key: value is True or _one_line(section, key) for key, value in given.items()}


def _one_line(section: Section, key: str) -> str:
    """Text for an #SBATCH line. That is a comment to the shell, but what follows a break isn't."""
    if not (text := section.text(key)).isprintable():
        section.refuse(key, "expected one line of text.")
    return text


def _check_machine(folder: Path) -> None:
    # SLURM expands % and \ in the path of a log, and Hydra expands ${.
    if not str(folder).isprintable() or re.search(r"[%\\]|\$\{", str(folder)):
        raise InputError(
            f"{str(folder)!r}: SLURM can't log to a path that has %, \\, ${{ or a line break. "
            "Choose another hydra.sweep.dir."
        )
    for program in ("sbatch", "srun", "squeue", "scancel"):
        if shutil.which(program) is None:
            raise InputError(
                f"cluster: there is no {program} here. Run this on a SLURM login node, or use "
                "cluster=local."
            )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
