"""What a job asks SLURM for, and whether that suits the run that it holds."""

import re
from collections.abc import Mapping
from typing import Any

from neural_ivp._errors import InputError
from neural_ivp.config.settings import TrainerSettings

_GPU = re.compile(r"(gres[:/])?gpu(:.*)?")


def resources(trainer: TrainerSettings, parameters: Mapping[str, Any]) -> dict[str, int]:
    """What a job with this `trainer` asks for: a task for each device, which `srun` starts.

    Raises `InputError` if the launcher's own `parameters` contradict that.
    """
    tasks = parameters.get("tasks_per_node", 1) if trainer.up_to else trainer.devices
    needs = {"nodes": trainer.nodes, "tasks_per_node": tasks}
    for key, source in (("nodes", "trainer.nodes"), ("tasks_per_node", "trainer.devices")):
        if parameters.get(key, needs[key]) != needs[key]:
            raise InputError(
                f"cluster.{key}={parameters[key]}: this follows from {source}, which is "
                f"{needs[key]}. Set that instead."
            )
    if not {"cpus_per_task", "cpus_per_gpu"} & parameters.keys():
        needs["cpus_per_task"] = trainer.threads
    wanted = max(trainer.gpus) + 1 if trainer.gpus else tasks
    reserved = gpus_on_each_node({**parameters, **needs})
    if reserved is None and trainer.accelerator == "gpu" and not _asks_for_gpus(parameters):
        needs["gpus_per_node"] = wanted
    elif reserved and reserved < wanted and trainer.accelerator != "cpu":
        raise InputError(
            f"trainer.devices: this needs {wanted} GPUs on each node, but the job reserves "
            f"{reserved}, and ranks can't share one. Reserve {wanted} with cluster.gres or "
            f"cluster.gpus_per_node, or use trainer.devices={reserved}."
        )
    return needs


def gpus_on_each_node(parameters: Mapping[str, Any]) -> int | None:
    """How many these parameters reserve, or None if they name no count for a node."""
    given = _options(parameters)
    listed = [item for item in str(given.get("gres", "")).split(",") if _GPU.fullmatch(item)]
    if listed:
        return sum(map(_count, listed))
    if "gpus_per_node" in given:
        return sum(map(_count, str(given["gpus_per_node"]).split(",")))
    if "gpus_per_task" in given:
        return _count(str(given["gpus_per_task"])) * int(given["tasks_per_node"])
    return None


def _asks_for_gpus(parameters: Mapping[str, Any]) -> bool:
    """In a way that gives no count for a node: as a total, or as a site's own resource."""
    return bool({"gpus", "gres"} & _options(parameters).keys())


def _options(parameters: Mapping[str, Any]) -> dict[str, Any]:
    more = parameters.get("additional_parameters", {})
    return {**parameters, **{key.replace("-", "_"): value for key, value in more.items()}}


def _count(resource: str) -> int:
    """Of `gpu`, `gpu:2`, `gpu:a100`, `a100:2` or `2`."""
    last = resource.rpartition(":")[2]
    return int(last) if last.isdecimal() else 1
