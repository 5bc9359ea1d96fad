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
from neural_ivp.config.compose import explained
from neural_ivp.config.nested import nest
from neural_ivp.config.overrides import Override
from neural_ivp.config.section import Section

# The keys of hydra-submitit-launcher, by type.
_COUNTS = ("mem_gb", "cpus_per_task", "cpus_per_gpu", "nodes", "tasks_per_node")
_GPUS = ("gpus_per_node", "gpus_per_task")
_TIMEOUTS = ("signal_delay_s", "max_num_timeout")
_WORDS = ("name", "partition", "account", "qos", "constraint", "exclude", "gres", "comment")
_SIZES = ("mem_per_cpu", "mem_per_gpu")
# These tune how joblib hands arrays and calls to its pool. A job here is handed only its number.
_DISPATCH = (
    *("backend", "prefer", "verbose", "pre_dispatch", "batch_size"),
    *("temp_folder", "max_nbytes", "mmap_mode"),
)
_IN_FOLDER = "${hydra.sweep.dir}"


@dataclass(frozen=True)
class Cluster:
    jobs: int  # at once
    slurm: dict[str, Any] | None = None  # hydra-submitit-launcher's parameters
    timeout: float | None = None  # of a job on this machine, in seconds


def read_cluster(config: DictConfig, overrides: Sequence[Override], folder: str | None) -> Cluster:
    """`cluster.key` and `hydra.launcher.key` are two spellings of one setting."""
    launcher, values = config.hydra.launcher, _resolved(config, "cluster")
    kind = str(launcher._target_).rpartition(".")[2]
    if kind not in _READERS:
        raise InputError(
            f"hydra/launcher={config.hydra.runtime.choices['hydra/launcher']}: this launcher can't "
            "run these jobs. Use basic, joblib, submitit_local or submitit_slurm."
        )
    if kind == "BasicLauncher" and values is None:
        if overrides:
            raise InputError(f"{overrides[0]}: choose a cluster first: cluster=local or slurm.")
        return Cluster(1)
    values = (values or {}) | _presets(launcher)
    for override in overrides:
        key = override.key.removeprefix("cluster.").removeprefix("hydra.launcher.")
        nest({key: override.value()}, values)
        if key in ("array_parallelism", "n_jobs"):  # the launchers' words for `jobs`
            values.pop("jobs", None)
    section = Section(values, "cluster")
    cluster = _READERS[kind](section)
    section.finish("this cluster has no such setting.")
    if cluster.slurm is not None:
        _check_machine(Path(folder or "outputs").absolute())
    return cluster


def _presets(launcher: DictConfig) -> dict[str, Any]:
    """The launcher's keys from the config files. `${…}` in `setup` is left for the shell."""
    values = cast(dict[str, Any], OmegaConf.to_container(launcher))
    del values["_target_"]
    for key, value in values.items():
        if key != "setup" and "${" in str(value) and not str(value).startswith(_IN_FOLDER):
            values[key] = _resolved(launcher, key)
    # A launcher's own default of 1 is no request for one.
    return {k: v for k, v in values.items() if (k, v) not in (("nodes", 1), ("tasks_per_node", 1))}


def _resolved(node: DictConfig, key: str) -> Any:
    with explained([]):
        value = node.get(key)
        return OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value


def _jobs(section: Section, default: int) -> int:
    return default if section.get("jobs") is None else section.integer("jobs", 1, 10_000)


def _local(section: Section) -> Cluster:
    return Cluster(_jobs(section, _cores()))


def _joblib(section: Section) -> Cluster:
    """`n_jobs=-1` is a job for each core, and -2 leaves one core free."""
    if not (count := section.integer("n_jobs", -10_000, 10_000)):
        section.refuse("n_jobs", "expected a number of jobs, or -1 for one on each core.")
    if section.get("require") is not None:
        section.refuse("require", "jobs have a process each, and share no memory. Leave it out.")
    for key in _DISPATCH:
        section.get(key)
    timeout = None if section.get("timeout") is None else section.positive("timeout")
    count = count if count > 0 else max(1, _cores() + 1 + count)
    return Cluster(_jobs(section, count), timeout=timeout)


def _submitit_local(section: Section) -> Cluster:
    """Its keys for a reservation are accepted, so that a SLURM command can be tried at home."""
    for key in ("submitit_folder", "name", "stderr_to_stdout", "mem_gb", "cpus_per_task", *_GPUS):
        section.get(key)
    return Cluster(_jobs(section, _cores()), timeout=60 * section.positive("timeout_min"))


def _slurm(section: Section) -> Cluster:
    values: dict[str, Any] = {key: section.integer(key, 0, 10**6) for key in _TIMEOUTS}
    values["timeout_min"] = section.integer("timeout_min", 1, 10**7)
    values["stderr_to_stdout"] = section.flag("stderr_to_stdout")
    for key in (*_COUNTS, *_GPUS):
        if section.get(key) is not None and not (key in _GPUS and section.get(key) == 0):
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
    logs = _one_line(section, "submitit_folder")
    if logs.startswith(_IN_FOLDER):  # kept relative to it, since it may have no name yet
        logs = logs.removeprefix(_IN_FOLDER).lstrip("/")
    else:
        logs = str(Path(logs).expanduser().absolute())
    values |= {"setup": setup, "additional_parameters": _flags(section), "submitit_folder": logs}
    return Cluster(_jobs(section, section.integer("array_parallelism", 1, 10_000)), values)


_READERS = {
    "BasicLauncher": _local,
    "JoblibLauncher": _joblib,
    "LocalLauncher": _submitit_local,
    "SlurmLauncher": _slurm,
}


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
