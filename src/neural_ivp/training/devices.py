"""Choose the device that a process trains on."""

import os
import socket
from collections.abc import Iterable

import torch

from neural_ivp._errors import InputError
from neural_ivp.config.settings import TrainerSettings


def choose_device(
    trainer: TrainerSettings, local_rank: int = 0, bound: bool = False
) -> torch.device:
    """The device of one of a node's processes. Raises `InputError` if the node lacks it.

    `bound` says that the scheduler may have hidden all GPUs from this process but its own.
    """
    if trainer.accelerator == "cpu":
        return torch.device("cpu")
    count, ids = _gpus(), trainer.gpus
    if not count:
        if trainer.accelerator == "auto" and not ids:
            return torch.device("cpu")
        asked = f"devices={_listed(ids)}" if ids else "accelerator=gpu"
        raise InputError(f"trainer.{asked}: {_why_no_gpu()} Use trainer=cpu.")
    if ids:
        if max(ids) >= count:
            raise InputError(
                f"trainer.devices={_listed(ids)}: torch finds only {_listed(range(count))} here. "
                "Choose among those. They count from 0 within CUDA_VISIBLE_DEVICES."
            )
        return torch.device("cuda", ids[local_rank])
    if bound and count == 1:
        return torch.device("cuda", 0)
    if count < trainer.devices:
        raise InputError(
            f"trainer.devices={trainer.devices}: torch finds only {count} GPU{'s' * (count > 1)} "
            f"here. Use trainer.devices={count}, or trainer.accelerator=cpu."
        )
    return torch.device("cuda", local_rank)


def count_devices(trainer: TrainerSettings) -> int:
    """What `devices=auto` means here: each GPU that the run can use, or else one process."""
    return 1 if trainer.accelerator == "cpu" else max(1, min(_gpus(), trainer.up_to))


def identify(device: torch.device) -> str:
    """A name that two processes share only if they have the same GPU.

    Its index won't do, since a scheduler may show each process its own GPU as number 0.
    """
    try:
        name = str(torch.cuda.get_device_properties(device).uuid)
    except (AssertionError, AttributeError, RuntimeError):  # not every build of torch can tell
        name = f"{device.index} of {os.environ.get('CUDA_VISIBLE_DEVICES')}"
    return f"{socket.gethostname()} {name}"


def _gpus() -> int:
    return torch.cuda.device_count() if torch.cuda.is_available() else 0


def _listed(ids: Iterable[int]) -> str:
    return f"[{','.join(map(str, ids))}]"


def _why_no_gpu() -> str:
    if torch.backends.mps.is_available():
        return "Apple's GPU (MPS) has no float64, which the cost needs at any precision."
    if not torch.backends.cuda.is_built():
        return f"torch {torch.__version__} was built without CUDA, so it can't use a GPU."
    return "torch finds no GPU. Check nvidia-smi and CUDA_VISIBLE_DEVICES."
