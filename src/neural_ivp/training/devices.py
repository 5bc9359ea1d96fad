"""Choose the device that a process trains on."""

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
    count = torch.cuda.device_count() if torch.cuda.is_available() else 0
    if not count:
        if trainer.accelerator == "auto":
            return torch.device("cpu")
        raise InputError(f"trainer.accelerator=gpu: {_why_no_gpu()} Use trainer=cpu.")
    if bound and count == 1:
        return torch.device("cuda", 0)
    if count < trainer.devices:
        raise InputError(
            f"trainer.devices={trainer.devices}: torch finds only {count} GPU{'s' * (count > 1)} "
            f"here. Use trainer.devices={count}, or trainer.accelerator=cpu."
        )
    return torch.device("cuda", local_rank)


def _why_no_gpu() -> str:
    if torch.backends.mps.is_available():
        return "Apple's GPU (MPS) has no float64, which the cost needs at any precision."
    if not torch.backends.cuda.is_built():
        return f"torch {torch.__version__} was built without CUDA, so it can't use a GPU."
    return "torch finds no GPU. Check nvidia-smi and CUDA_VISIBLE_DEVICES."
