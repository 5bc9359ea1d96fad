"""The processes that share out the time grid, and what they tell each other.

The cost is a sum over the grid's points, so the ranks add their gradients; they don't average
them. torch's `DistributedDataParallel` isn't used for that: it regroups the gradients after its
first step, which with three ranks or more changes the rounding of a resumed run.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import torch
import torch.distributed as dist
from torch import Tensor

from neural_ivp._arrays import Array

T = TypeVar("T")


@dataclass(frozen=True)
class Ranks:
    """This process's place among them. All ranks must call the same methods in the same order."""

    device: torch.device
    rank: int = 0
    size: int = 1
    by_srun: bool = False  # whether each rank runs the whole command, or rank 0 started the rest
    reaches_host: bool = True  # whether the process group takes the CPU's tensors; NCCL doesn't

    @property
    def _post(self) -> torch.device:
        """Where a message must lie to be sent."""
        return torch.device("cpu") if self.reaches_host else self.device

    def share(self, points: int) -> slice:
        """This rank's part of the grid. The parts differ by one point at most."""
        return slice(points * self.rank // self.size, points * (self.rank + 1) // self.size)

    def add(self, values: Array) -> Array:
        """The sum over all ranks."""
        if self.size == 1:
            return values
        total = torch.tensor(values, device=self._post)
        dist.all_reduce(total)
        return total.numpy(force=True)

    def add_in_place(self, tensors: Sequence[Tensor]) -> None:
        """Replace each tensor by its sum over all ranks, in one message."""
        if self.size == 1:
            return
        total = torch.cat([tensor.flatten() for tensor in tensors])
        dist.all_reduce(total)
        for tensor, part in zip(tensors, total.split([t.numel() for t in tensors]), strict=True):
            tensor.copy_(part.view_as(tensor))

    def any(self, flag: bool) -> bool:
        """Whether it holds on any rank."""
        if self.size == 1:
            return flag
        count = torch.tensor(int(flag), device=self._post)
        dist.all_reduce(count)
        return bool(count)

    def gather(self, value: T) -> list[T]:
        """Every rank's value, in their order."""
        values: list[Any] = [value] * self.size
        if self.size > 1:
            dist.all_gather_object(values, value)
        return values

    def first(self, value: T) -> T:
        """Rank 0's value."""
        box: list[Any] = [value]
        if self.size > 1:
            dist.broadcast_object_list(box, device=self._post)
        return box[0]
