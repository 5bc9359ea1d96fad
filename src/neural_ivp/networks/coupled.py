"""One network per coordinate, evaluated together in batched products."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, cast

import torch
from torch import Tensor, nn

from neural_ivp.networks.activations import ACTIVATIONS, Activation
from neural_ivp.networks.jets import activate


@dataclass(frozen=True)
class Architecture:
    """`depth` hidden layers of `width` units, in `members` copies. Depth 0 is q = wt + b."""

    width: int
    depth: int
    activation: str
    members: int = 1


class Weights(NamedTuple):
    """The parameters of a batch of networks. The first axis of each tensor is the batch."""

    matrices: list[Tensor]  # (batch, inputs, outputs), one for each layer
    biases: list[Tensor]  # (batch, 1, outputs)
    log_rho: Tensor  # (batch, depth); the logarithm keeps ρ positive

    def tensors(self) -> list[Tensor]:
        return [*self.matrices, *self.biases, self.log_rho]

    @classmethod
    def from_tensors(cls, tensors: Sequence[Tensor]) -> "Weights":
        layers = len(tensors) // 2
        return cls(list(tensors[:layers]), list(tensors[layers:-1]), tensors[-1])


class Network(nn.Module):
    """The parameters of one coordinate's network, for every member of the ensemble."""

    def __init__(self, architecture: Architecture, rho: float, learnable: bool) -> None:
        super().__init__()
        members, depth = architecture.members, architecture.depth
        sizes = [1, *[architecture.width] * depth, 1]
        self.matrices = nn.ParameterList(
            torch.zeros(members, n, k, dtype=torch.float64) for n, k in pairwise(sizes)
        )
        self.biases = nn.ParameterList(
            torch.zeros(members, 1, k, dtype=torch.float64) for k in sizes[1:]
        )
        self.log_rho = nn.Parameter(
            torch.full((members, depth), math.log(rho), dtype=torch.float64),
            requires_grad=learnable and depth > 0,
        )

    def tensors(self) -> list[Tensor]:
        return [*self.matrices.parameters(False), *self.biases.parameters(False), self.log_rho]


class CoupledNetworks(nn.ModuleDict):
    """A network for each coordinate. Only the cost couples them."""

    def __init__(
        self,
        coordinates: Sequence[str],
        architecture: Architecture,
        rho: float = 1.0,
        learnable: bool = False,
    ) -> None:
        super().__init__()
        self.architecture = architecture
        self.activation = ACTIVATIONS[architecture.activation]
        for name in coordinates:
            # A coordinate may be called `to` or `train`, which a module can't have as a child.
            key = f"{name}(t)" if hasattr(self, name) else name
            self[key] = Network(architecture, rho, learnable)

    def networks(self) -> list[Network]:
        return cast(list[Network], list(self.values()))

    def weights(self) -> Weights:
        """All parameters as one batch, ordered by coordinate and then by member."""
        columns = zip(*(network.tensors() for network in self.networks()), strict=True)
        return Weights.from_tensors([torch.cat(column) for column in columns])

    @torch.no_grad()
    def assign(self, weights: Weights) -> None:
        """The inverse of `weights`."""
        shares = [tensor.chunk(len(self)) for tensor in weights.tensors()]
        for index, network in enumerate(self.networks()):
            for parameter, share in zip(network.tensors(), shares, strict=True):
                parameter.copy_(share[index])

    def forward(self, s: Tensor, masks: Tensor | None = None) -> Tensor:
        """Outputs and their two derivatives by the input: (3, coordinates, members, points)."""
        jets = outputs(self.weights(), self.activation, s, masks)
        return jets.unflatten(1, (len(self), -1))

    def features(self, s: Tensor) -> Tensor:
        """What the output layer acts on, with a last column of ones for its bias.

        The shape is (coordinates × members, 3, points, width + 1).
        """
        jet, rho = _hidden(self.weights(), self.activation, s, None)
        ones = torch.zeros_like(jet[..., :1])
        ones[:, 0] = 1
        return torch.cat((jet * rho.unsqueeze(1), ones), dim=-1)


def outputs(
    weights: Weights, activation: Activation, s: Tensor, masks: Tensor | None = None
) -> Tensor:
    """Evaluate a batch of networks at `s`, of shape (points,) or (batch, points).

    `masks` (depth, batch, width) multiplies the hidden units. Returns (3, batch, points).
    """
    jet, gain = _hidden(weights, activation, s, masks)
    result = _linear(jet, weights.matrices[-1] * gain).squeeze(-1).transpose(0, 1)
    return result + nn.functional.pad(weights.biases[-1].transpose(0, 1), (0, 0, 0, 0, 0, 2))


def _hidden(
    weights: Weights, activation: Activation, s: Tensor, masks: Tensor | None
) -> tuple[Tensor, Tensor]:
    """The last hidden layer's jet at unit width, and the gain that is still to be applied to it.

    ρ·a(z/ρ) divides a layer's own weights by ρ and multiplies the next layer's, as a dropout mask
    does. Both are cheaper to apply to weights than to every point of the grid.
    """
    batch = len(weights.log_rho)
    jet = torch.stack((s, torch.ones_like(s), torch.zeros_like(s)), dim=-2)
    jet = jet.expand(batch, -1, -1).unsqueeze(-1)
    gain = s.new_ones(batch, 1, 1)
    for layer, rho in enumerate(weights.log_rho.exp()[:, :, None, None].unbind(1)):
        jet = _linear(jet, weights.matrices[layer] * (gain / rho))
        jet = activate(jet, weights.biases[layer] / rho, activation)
        gain = rho if masks is None else rho * masks[layer].unsqueeze(-1)
    return jet, gain


def _linear(jet: Tensor, matrix: Tensor) -> Tensor:
    return torch.bmm(jet.flatten(1, 2), matrix).unflatten(1, (3, -1))
