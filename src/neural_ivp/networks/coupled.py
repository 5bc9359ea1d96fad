"""One network per coordinate, evaluated together in batched products."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, cast

import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from neural_ivp.networks.activations import Activation, activation_of
from neural_ivp.networks.hidden import HiddenLayers
from neural_ivp.networks.jets import Layers, backpropagate, hidden_jet, output_jet
from neural_ivp.networks.times import as_times, differentiable

_PIECE = 2**17  # numbers in one layer, on a piece of the grid
_LEAST_POINTS = 512  # in a piece, however many networks there are


@dataclass(frozen=True)
class Architecture:
    """`depth` hidden layers of `width` units, in `members` copies. Depth 0 is q = wt + b."""

    width: int
    depth: int
    activation: str  # a built-in name, or a labelled formula such as "a(u) = u*tanh(u)"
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


class Units(NamedTuple):
    """A network's input is (t − `origin`)/`time`, and its output is in units of `length`."""

    origin: float = 0.0
    time: float = 1.0
    length: float = 1.0


class Network(nn.Module):
    """One coordinate's network, for every member of the ensemble."""

    units = Units()

    def __init__(self, architecture: Architecture, rho: float, learnable: bool) -> None:
        super().__init__()
        self.architecture = architecture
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

    def forward(self, t: ArrayLike | Tensor) -> Tensor:
        """The coordinate at times `t`, in their shape. Of an ensemble, the members' mean."""
        times, (origin, time, length) = as_times(t), self.units
        s = ((times.detach().reshape(-1) - origin) / time).to(self.log_rho)
        activation = activation_of(self.architecture.activation)
        jets = outputs(Weights.from_tensors(self.tensors()), activation, s).mean(dim=1).to(times)
        units = length / time ** torch.arange(3).to(times)
        return differentiable((units[:, None] * jets)[..., None], times).reshape(times.shape)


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
        self.activation = activation_of(architecture.activation)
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
        weights = self.weights()
        # A fine grid goes through in pieces, so that the arrays in between stay in the cache.
        points = max(_LEAST_POINTS, _PIECE // weights.biases[0].numel())
        pieces = s.tensor_split(max(1, len(s) // points))
        parts = [outputs(weights, self.activation, piece, masks) for piece in pieces]
        jets = torch.cat(parts, dim=-1) if len(parts) > 1 else parts[0]
        return jets.unflatten(1, (len(self), -1))

    @cached_property
    def hidden(self) -> HiddenLayers:
        """Only for networks whose weights will never change again."""
        assert not any(parameter.requires_grad for parameter in self.parameters())
        weights = self.weights()
        gains = _gains(weights.log_rho, None)
        matrices, biases = _scaled(weights.matrices, weights.biases, gains)
        return HiddenLayers(matrices, biases, gains[0][-1].unsqueeze(1), self.activation)


def outputs(
    weights: Weights, activation: Activation, s: Tensor, masks: Tensor | None = None
) -> Tensor:
    """Evaluate a batch of networks at `s`, of shape (points,) or (batch, points).

    `masks` (depth, batch, width) multiplies the hidden units. Returns (3, batch, points).
    """
    # The compiler fuses the plain formulas and their gradient better than it does ours.
    if torch.is_grad_enabled() and not torch.compiler.is_compiling():
        return _Outputs.apply(activation, s, masks, *weights.tensors()).transpose(0, 1)
    matrices, biases = _scaled(weights.matrices, weights.biases, _gains(weights.log_rho, masks))
    hidden = hidden_jet(matrices, biases, activation, s)
    return output_jet(hidden, matrices[-1], biases[-1]).transpose(0, 1)


class _Outputs(torch.autograd.Function):
    """`outputs` as one node, with the gradient by the weights (not by `s`) written by hand.

    Autograd would retrace each step of a, a′ and a″, and keep a copy of the grid for every one.
    """

    @staticmethod
    def forward(
        ctx: Any, activation: Activation, s: Tensor, masks: Tensor | None, *tensors: Tensor
    ) -> Tensor:
        weights = Weights.from_tensors(tensors)
        ctx.gains = _gains(weights.log_rho, masks)
        ctx.scaled = matrices, biases = _scaled(weights.matrices, weights.biases, ctx.gains)
        tape: list[Tensor] = []
        hidden = hidden_jet(matrices, biases, activation, s, tape)
        ctx.save_for_backward(*tape)
        return output_jet(hidden, matrices[-1], biases[-1])

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        matrices, biases = ctx.scaled
        by_matrices, by_biases = backpropagate(upstream.contiguous(), matrices, ctx.saved_tensors)
        by_log_rho = None
        if ctx.needs_input_grad[-1]:
            # A layer's ρ multiplies the next matrix, and divides its own matrix and bias.
            by_log_rho = _dots(by_matrices, matrices).diff() - _dots(by_biases, biases)[:, :-1]
        by_matrices, by_biases = _scaled(by_matrices, by_biases, ctx.gains)
        return None, None, None, *by_matrices, *by_biases, by_log_rho


def _gains(log_rho: Tensor, masks: Tensor | None) -> tuple[Layers, Layers]:
    """The factors for the matrices and the biases that give the same function at unit width.

    ρ·a(z/ρ) divides a layer's own weights by ρ and multiplies the next layer's, as a dropout mask
    does. Both are cheaper to apply to weights than to every point of the grid.
    """
    rho = nn.functional.pad(log_rho, (1, 1)).exp().T[..., None, None]
    first, *rest = (rho[:-1] / rho[1:]).unbind()
    if masks is not None:
        rest = [gain * mask.unsqueeze(-1) for gain, mask in zip(rest, masks, strict=True)]
    return [first, *rest], rho[1:].reciprocal().unbind()


def _scaled(
    matrices: Layers, biases: Layers, gains: tuple[Layers, Layers]
) -> tuple[list[Tensor], list[Tensor]]:
    return (
        [matrix * gain for matrix, gain in zip(matrices, gains[0], strict=True)],
        [bias * gain for bias, gain in zip(biases, gains[1], strict=True)],
    )


def _dots(first: Layers, second: Layers) -> Tensor:
    """Each network's inner products, layer by layer: (batch, layers)."""
    return torch.stack([(a * b).sum((1, 2)) for a, b in zip(first, second, strict=True)], dim=1)
