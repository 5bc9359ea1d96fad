"""Share this machine's GPUs among the jobs that run on it at once."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from neural_ivp.config.settings import TrainerSettings

_VISIBLE = "CUDA_VISIBLE_DEVICES"


def share(trainer: TrainerSettings, taken: Sequence[str], jobs: int) -> tuple[str, ...]:
    """The least busy GPUs for a job with this `trainer`, or none if there is no choice to make.

    `taken` names a GPU once for each job that is using it.
    """
    if trainer.accelerator == "cpu" or trainer.gpus or jobs == 1:
        return ()
    names = _visible()
    wanted = max(trainer.devices, min(len(names) // jobs, trainer.up_to))
    if wanted > len(names):
        return ()  # the job itself says what is missing
    return tuple(sorted(names, key=Counter(taken).__getitem__)[:wanted])


@contextmanager
def seeing_only(gpus: Sequence[str]) -> Iterator[None]:
    """A process that starts within this sees only these GPUs, if any are given."""
    before = os.environ.get(_VISIBLE)
    if gpus:
        os.environ[_VISIBLE] = ",".join(gpus)
    try:
        yield
    finally:
        os.environ.pop(_VISIBLE, None)
        if before is not None:
            os.environ[_VISIBLE] = before


def _visible() -> list[str]:
    """The GPUs that this process may use, by the names that the variable takes."""
    import torch  # takes seconds, which a multirun on the CPU is spared

    count = torch.cuda.device_count()
    if listed := os.environ.get(_VISIBLE):
        return [name.strip() for name in listed.split(",")][:count]
    return [str(index) for index in range(count)]
