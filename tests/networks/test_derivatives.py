"""The batched networks against a plain one that nested autograd differentiates."""

import pytest
import torch

from neural_ivp.networks.activations import ACTIVATIONS
from neural_ivp.networks.coupled import Architecture, CoupledNetworks
from neural_ivp.networks.initialisation import initialise

PLAIN = {
    "sechlu": lambda x, rho: x / (1 + torch.exp(-2 * x / rho)),
    "gelu": lambda x, rho: x / 2 * (1 + torch.erf(x / rho / 2**0.5)),
    "cauchylu": lambda x, rho: x / 2 * (1 + 2 / torch.pi * torch.atan(x / rho)),
    "laplacelu": lambda x, rho: x / 2 * (1 + x.sign() * (1 - torch.exp(-x.abs() / rho))),
    "mish": lambda x, rho: x * torch.tanh(torch.log1p(torch.exp(x / rho))),
    "relu": lambda x, rho: x * (x > 0) + 0 * rho * x**3,
    "tanh": lambda x, rho: rho * torch.tanh(x / rho),
    "sine": lambda x, rho: rho * torch.sin(x / rho),
}


def nested(network, name, member, t):
    t = t.clone().requires_grad_()
    h = t[:, None]
    for layer, (matrix, bias) in enumerate(zip(network.matrices, network.biases, strict=True)):
        h = h @ matrix[member] + bias[member]
        if layer < network.log_rho.shape[1]:
            h = PLAIN[name](h, network.log_rho[member, layer].exp())
    jet = [h[:, 0]]
    for _ in range(2):
        jet += torch.autograd.grad(jet[-1].sum(), t, create_graph=True)
    return torch.stack(jet)


@pytest.mark.parametrize("name", ACTIVATIONS)
def test_time_derivatives_and_their_gradients_match_nested_autograd(name):
    networks = CoupledNetworks(["x", "y"], Architecture(5, 3, name, 2), rho=0.7, learnable=True)
    initialise(networks, "paper", 1, (0, 1))
    t = torch.linspace(-1.1, 2, 9, dtype=torch.float64)
    ours = networks(t)
    plain = torch.stack(
        [torch.stack([nested(n, name, k, t) for k in range(2)], 1) for n in networks.values()], 1
    )
    torch.testing.assert_close(ours, plain, rtol=1e-11, atol=1e-12)
    gradients = (torch.autograd.grad(j.sin().sum(), networks.parameters()) for j in (ours, plain))
    torch.testing.assert_close(*gradients, rtol=1e-10, atol=1e-11)


def test_each_coordinate_has_its_own_network_whatever_its_name():
    networks = CoupledNetworks(["x", "to", "θ"], Architecture(4, 1, "sechlu"))
    assert isinstance(networks, torch.nn.ModuleDict)
    assert len({id(network) for network in networks.values()}) == 3
    assert networks["x"] is networks.networks()[0]
