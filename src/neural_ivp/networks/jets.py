"""Carry time derivatives forward through networks at unit width, and gradients back.

A jet is a tensor (networks, 3, points, width) that holds a layer's values and their first and
second time derivatives. A linear layer acts on all three alike, so only the activation needs the
chain rule. Matrices are (networks, inputs, outputs), and biases (networks, 1, outputs).
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from neural_ivp.networks.activations import Activation

Layers = Sequence[Tensor]


def hidden_jet(
    matrices: Layers,
    biases: Layers,
    activation: Activation,
    s: Tensor,
    tape: list[Tensor] | None = None,
) -> Tensor:
    """The jet that reaches the output layer. A `tape` collects what `backpropagate` needs."""
    jet = torch.stack((s, torch.ones_like(s), torch.zeros_like(s)), dim=-2)
    jet = jet.expand(len(matrices[0]), -1, -1).unsqueeze(-1)
    for matrix, bias in zip(matrices[:-1], biases[:-1], strict=True):
        below, jet = jet, _linear(jet, matrix)
        z, dz, ddz = jet.unbind(1)
        value, slope, curvature, third = activation(z + bias)
        d_slope = curvature * dz
        if tape is None:
            jet = torch.stack((value, slope * dz, d_slope * dz + slope * ddz), dim=1)
        else:  # autograd isn't looking, so the jet can be overwritten while it is in the cache
            tape += below, slope, d_slope, (third * dz).mul_(dz).addcmul_(curvature, ddz)
            z.copy_(value)
            ddz.mul_(slope).addcmul_(d_slope, dz)
            dz.mul_(slope)
    if tape is not None:
        tape.append(jet)
    return jet


def hidden_values(matrices: Layers, biases: Layers, activation: Activation, s: Tensor) -> Tensor:
    """`hidden_jet` without the derivatives: (networks, 1, points, width)."""
    values = s.expand(len(matrices[0]), 1, -1).unsqueeze(-1)
    for matrix, bias in zip(matrices[:-1], biases[:-1], strict=True):
        values = activation.value(_linear(values, matrix) + bias.unsqueeze(1))
    return values


def output_jet(hidden: Tensor, matrix: Tensor, bias: Tensor) -> Tensor:
    """Apply the output layer: (networks, 3, points)."""
    # BLAS is several times faster on a product with one row than on one with one column.
    product = torch.bmm(matrix.mT, hidden.flatten(1, 2).mT).view(hidden.shape[:3])
    return product + torch.nn.functional.pad(bias, (0, 0, 0, 2))


def backpropagate(
    upstream: Tensor, matrices: Layers, tape: Layers
) -> tuple[list[Tensor], list[Tensor]]:
    """The gradients by each matrix and each bias, from that by the `output_jet`."""
    gradient = upstream.unsqueeze(-1)
    by_matrices = [torch.bmm(gradient.flatten(1, 2).mT, tape[-1].flatten(1, 2)).mT]
    by_biases = [gradient[:, 0].sum(1, keepdim=True)]
    for layer in reversed(range(len(matrices) - 1)):
        below, slope, d_slope, dd_slope = tape[4 * layer : 4 * layer + 4]
        gradient = _linear(gradient, matrices[layer + 1].mT)
        by_value, by_first, by_second = gradient.unbind(1)
        by_value.mul_(slope).addcmul_(by_first, d_slope).addcmul_(by_second, dd_slope)
        by_first.mul_(slope).addcmul_(by_second, d_slope, value=2)
        by_second.mul_(slope)
        by_matrices.append(torch.bmm(below.flatten(1, 2).mT, gradient.flatten(1, 2)))
        by_biases.append(by_value.sum(1, keepdim=True))
    return by_matrices[::-1], by_biases[::-1]


def _linear(jet: Tensor, matrix: Tensor) -> Tensor:
    if matrix.shape[1] == 1:  # an outer product, on which BLAS is slow
        return jet * matrix.unsqueeze(1)
    return torch.bmm(jet.flatten(1, 2), matrix).unflatten(1, jet.shape[1:3])
