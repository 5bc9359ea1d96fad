"""The starting weights."""

import math

import torch
from torch import Tensor

from neural_ivp.networks.coupled import CoupledNetworks


@torch.no_grad()
def initialise(
    networks: CoupledNetworks,
    scheme: str,
    seed: int,
    span: tuple[float, float],
    steepness: float = 1.0,
) -> None:
    """Draw the weights from a generator of their own, so that the global one is left alone.

    `spread` gives the first layer slopes up to `steepness`, and centres its units at random
    points of `span`, the range of the input. The other schemes centre them all near zero.
    """
    generator = torch.Generator().manual_seed(seed)

    def uniform(like: Tensor, low: float, high: float) -> Tensor:
        return torch.empty(like.shape, dtype=torch.float64).uniform_(low, high, generator=generator)

    slope = networks.activation(torch.zeros((), dtype=torch.float64))[1].item()
    for network in networks.networks():
        for matrix, bias in zip(network.matrices, network.biases, strict=True):
            bound = _bound(scheme, matrix.shape[1], matrix.shape[2], slope)
            matrix.copy_(uniform(matrix, -bound, bound))
            bias.copy_(uniform(bias, -bound, bound))
        if scheme == "spread":
            slopes = uniform(network.matrices[0], -steepness, steepness)
            network.matrices[0].copy_(slopes)
            network.biases[0].copy_(-slopes * uniform(slopes, *span))
            network.matrices[-1].zero_()
            network.biases[-1].zero_()


def _bound(scheme: str, inputs: int, outputs: int, slope: float) -> float:
    """The half-width of a layer's uniform distribution. `slope` is the activation's A′(0)."""
    if scheme == "kaiming":
        return math.sqrt(1 / inputs)
    if scheme == "xavier":
        return math.sqrt(6 / (slope**2 * (inputs + outputs)))
    return math.sqrt(3 / max(inputs, outputs))  # the paper's, with n the hidden layers' width
