"""Carry time derivatives forward through an activation.

A jet is a tensor (networks, 3, points, width) that holds a layer's values and their first and
second time derivatives. A linear layer acts on all three alike, so only the activation needs the
chain rule.
"""

from typing import Any

import torch
from torch import Tensor

from neural_ivp.networks.activations import Activation


def activate(jet: Tensor, bias: Tensor, activation: Activation) -> Tensor:
    """Return the jet of a(z + bias), given that of z. `bias` has shape (networks, 1, width)."""
    if jet.requires_grad and not torch.compiler.is_compiling():
        return _Activate.apply(jet, bias, activation)
    z, dz, ddz = jet.unbind(1)
    value, slope, curvature, _ = activation(z + bias)
    return torch.stack((value, slope * dz, curvature * dz * dz + slope * ddz), dim=1)


class _Activate(torch.autograd.Function):
    """`activate` with its gradient by hand: autograd would retrace each step of a, a′ and a″."""

    @staticmethod
    def forward(ctx: Any, jet: Tensor, bias: Tensor, activation: Activation) -> Tensor:
        z, dz, ddz = jet.unbind(1)
        value, slope, curvature, third = activation(z + bias)
        d_slope = curvature * dz
        dd_slope = (third * dz).mul_(dz).addcmul_(curvature, ddz)
        ctx.save_for_backward(slope, d_slope, dd_slope)
        result = jet * slope.unsqueeze(1)
        result[:, 0] = value
        result[:, 2].addcmul_(d_slope, dz)
        return result

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor, Tensor, None]:
        slope, d_slope, dd_slope = ctx.saved_tensors
        _, first, second = upstream.unbind(1)
        gradient = upstream * slope.unsqueeze(1)
        by_value, by_first, _ = gradient.unbind(1)
        by_value.addcmul_(first, d_slope).addcmul_(second, dd_slope)
        by_first.addcmul_(second, d_slope, value=2)
        return gradient, by_value.sum(1, keepdim=True), None
