"""Tell when a run leaves GPUs idle. Needs no torch."""

import os

from neural_ivp.config.registry import SOLVERS
from neural_ivp.config.settings import Settings
from neural_ivp.problem import Problem


def idle_gpus(problem: Problem, settings: Settings, reserved: int | None = None) -> str | None:
    """A warning if the run leaves GPUs idle that it asks for, or that are `reserved` on a node.

    By default, the reserved ones are those of the SLURM job that this process is in.
    """
    trainer, name = settings.trainer, settings.optimiser.name
    if reserved is None:
        given = os.environ.get("SLURM_GPUS_ON_NODE", "")
        reserved = int(given) if given.isdecimal() else 0
    if not reserved and trainer.accelerator != "gpu":
        return None
    if problem.task != "batch" and not SOLVERS[problem.task, name].whole_interval:
        return (
            f"Warning: {name} does its work on the CPU, so the GPU will stay idle. Ask for none, "
            "or use optimiser=adam."
        )
    some = f"{reserved} GPU{'s are' if reserved > 1 else ' is'} reserved on each node"
    if trainer.accelerator == "cpu":
        return f"Warning: {some}, but the run is on the CPU. Reserve none, or use trainer=gpu."
    used = trainer.up_to or trainer.devices
    if used < reserved:
        return f"Warning: {some}, but the run uses {used}. Reserve fewer, or raise trainer.devices."
    return None
