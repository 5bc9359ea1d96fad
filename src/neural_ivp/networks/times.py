"""A user's times as a tensor, and exact derivatives by them for autograd."""

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from neural_ivp._errors import InputError


def as_times(t: ArrayLike | Tensor) -> Tensor:
    """In float64, with their shape, which has at most one axis longer than 1."""
    try:
        times = torch.as_tensor(t, dtype=torch.float64)
    except (TypeError, ValueError, RuntimeError):
        times = None
    if times is None or sum(size > 1 for size in times.shape) > 1:
        raise InputError("t must be a number, or a one-dimensional list, array or tensor of them.")
    return times


def differentiable(jets: Tensor, t: Tensor) -> Tensor:
    """`jets[0]`, whose derivatives by `t` are the other jets: (up to 3, …, len(t), coordinates)."""
    values = jets[0]
    if t.requires_grad:
        shift = (t - t.detach()).reshape(-1, 1).to(jets.device)  # zero, but it carries the graph
        for power, rate in enumerate(jets[1:].nan_to_num(), 1):
            values = values + shift**power / power * rate
    return values
