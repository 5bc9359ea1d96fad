"""Hénon–Heiles with Adam, as one would write it in plain PyTorch from the paper."""

import torch
from torch import Tensor, nn

from benchmarks.problems import HENON
from neural_ivp.networks.coupled import CoupledNetworks, Network


class SechLU(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.log_rho = nn.Parameter(torch.zeros(()))

    def forward(self, x: Tensor) -> Tensor:
        return x / (1 + torch.exp(-2 * x / self.log_rho.exp()))


class PlainLoop:
    """Starts from the weights of `start`, so that its costs can be compared epoch by epoch."""

    def __init__(self, start: CoupledNetworks, steps: int, lr: float) -> None:
        self.networks = nn.ModuleList(_sequential(network) for network in start.networks())
        self.optimiser = torch.optim.Adam(self.networks.parameters(), lr)
        self.t = torch.linspace(0, HENON.end, steps + 1).unsqueeze(1).requires_grad_()
        self.dt = HENON.end / steps
        self.costs: list[float] = []

    def train(self, epochs: int) -> None:
        for _ in range(epochs):
            self._epoch()

    def _epoch(self) -> None:
        positions = [network(self.t) for network in self.networks]
        velocities = [self._derivative(q) for q in positions]
        state = [*positions, *velocities]
        forces = HENON.rates(state, torch)[2:]
        cost = torch.zeros(())
        for velocity, force in zip(velocities, forces, strict=True):
            cost = cost + self.dt * (self._derivative(velocity) - force).square().sum()
        for row, start in zip(state, HENON.initial, strict=True):
            cost = cost + (row[0, 0] - start).square()
        self.optimiser.zero_grad()
        cost.backward()
        self.optimiser.step()
        self.costs.append(cost.item())

    def _derivative(self, q: Tensor) -> Tensor:
        return torch.autograd.grad(q, self.t, torch.ones_like(q), create_graph=True)[0]


@torch.no_grad()
def _sequential(network: Network) -> nn.Sequential:
    layers: list[nn.Module] = []
    for matrix, bias in zip(network.matrices, network.biases, strict=True):
        linear = nn.Linear(*matrix.shape[1:])
        linear.weight.copy_(matrix[0].T)
        linear.bias.copy_(bias[0, 0])
        layers += [linear, SechLU()]
    return nn.Sequential(*layers[:-1])
