"""The gradient that is written by hand, against finite differences."""

import pytest
import torch

from neural_ivp.networks.coupled import Architecture, CoupledNetworks, Weights, outputs
from neural_ivp.networks.initialisation import initialise


@pytest.mark.parametrize("dropout", [False, True])
@pytest.mark.parametrize(("width", "depth"), [(3, 0), (3, 1), (1, 2), (3, 3)])
def test_gradient_is_the_slope_of_the_outputs_without_autograd(width, depth, dropout):
    networks = CoupledNetworks(["x", "y"], Architecture(width, depth, "sechlu"))
    initialise(networks, "paper", 0, (0, 1))
    generator = torch.Generator().manual_seed(0)
    tensors = [tensor.detach() for tensor in networks.weights().tensors()]
    tensors[-1].uniform_(-0.5, 0.5, generator=generator)  # another ρ in each layer
    masks = 2 * torch.rand(depth, 2, width, generator=generator).double() if dropout else None
    s = torch.linspace(-1, 2, 4, dtype=torch.float64)

    def evaluate(*tensors):
        return outputs(Weights.from_tensors(tensors), networks.activation, s, masks)

    with torch.no_grad():
        expected = evaluate(*tensors)
    torch.testing.assert_close(evaluate(*tensors), expected, rtol=1e-13, atol=1e-14)
    free = [tensor.requires_grad_() for tensor in tensors]
    assert torch.autograd.gradcheck(evaluate, free, fast_mode=True)


def test_a_fine_grid_in_pieces_gives_the_outputs_and_gradient_of_the_whole():
    networks = CoupledNetworks(["x", "y"], Architecture(64, 2, "sechlu"), learnable=True)
    initialise(networks, "paper", 0, (0, 1))
    s, parameters = torch.linspace(-1, 2, 3500, dtype=torch.float64), list(networks.parameters())
    pieces, whole = networks(s)[:, :, 0], outputs(networks.weights(), networks.activation, s)
    torch.testing.assert_close(pieces, whole)
    torch.testing.assert_close(
        *(torch.autograd.grad(jets.square().sum(), parameters) for jets in (pieces, whole))
    )
