"""What each operation of an expression graph does to torch tensors.

Any argument may be a Python float, where it depends on the parameters alone.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from neural_ivp.expressions.numpy_operations import SHARED


def _sech(x: Tensor) -> Tensor:
    # The gradient of 1/cosh is inf/inf once cosh overflows.
    decay = torch.exp(torch.where(x > 0, -x, x))
    return 2 * decay / (1 + decay * decay)


def operations(dtype: torch.dtype, device: torch.device) -> dict[str, Callable[..., Any]]:
    """Return the operations for tensors of one dtype on one device."""

    def tensor(value: Any) -> Tensor:
        return torch.as_tensor(value, dtype=dtype, device=device)

    def stack(entries: tuple[Any, ...]) -> Tensor:
        return torch.stack(torch.broadcast_tensors(*[tensor(entry) for entry in entries]), dim=-1)

    def select(side: Tensor | bool, a: Any, b: Any) -> Tensor:
        return torch.where(torch.as_tensor(side, device=device) > 0, tensor(a), tensor(b))

    def inverse(*entries: Any) -> Tensor:
        n = round(len(entries) ** 0.5)
        matrix = stack(entries).unflatten(-1, (n, n))
        inverted, info = torch.linalg.inv_ex(matrix)
        return torch.where((info == 0)[..., None, None], inverted, torch.nan)

    def apply(matrix: Any, *vector: Any) -> Tensor:
        return (tensor(matrix) * stack(vector).unsqueeze(-2)).sum(-1).movedim(-1, 0)

    def gather(y: Tensor, t: Tensor, rows: list[Any]) -> Tensor:
        return torch.stack(torch.broadcast_tensors(y[0], t, *[tensor(row) for row in rows])[2:])

    return {
        **{name: getattr(torch, name) for name in SHARED},
        "atan2": lambda a, b: torch.atan2(tensor(a), tensor(b)),
        "power": torch.pow,
        "sech": _sech,
        "erf": torch.erf,
        "select": select,
        "inverse": inverse,
        "apply": apply,
        "gather": gather,
    }
