import numpy as np
import pytest
import torch
from scipy import stats

from neural_ivp.config.compose import groups
from neural_ivp.config.settings import ACTIVATIONS as NAMES
from neural_ivp.networks.activations import ACTIVATIONS

U = torch.linspace(-7, 7, 56, dtype=torch.float64)  # misses the kink at 0


def test_settings_configs_and_code_know_the_same_activations():
    assert set(NAMES) == set(ACTIVATIONS) == set(groups()["activation"])


@pytest.mark.parametrize(
    ("name", "distribution"),
    [
        ("sechlu", stats.logistic(scale=0.5)),
        ("gelu", stats.norm()),
        ("cauchylu", stats.cauchy()),
        ("laplacelu", stats.laplace()),
    ],
)
def test_gate_is_scipys_distribution(name, distribution):
    cdf = ACTIVATIONS[name].cdf(U)
    density, _, _ = ACTIVATIONS[name].density(U, cdf)
    np.testing.assert_allclose(cdf, distribution.cdf(U), atol=1e-15)
    np.testing.assert_allclose(density, distribution.pdf(U), atol=1e-15)
    np.testing.assert_allclose(ACTIVATIONS[name](U)[0], U.numpy() * distribution.cdf(U), atol=1e-14)


@pytest.mark.parametrize(
    ("name", "function"),
    [
        ("mish", torch.nn.functional.mish),
        ("relu", torch.relu),
        ("tanh", torch.tanh),
        ("sine", torch.sin),
    ],
)
def test_value_is_torchs(name, function):
    np.testing.assert_allclose(ACTIVATIONS[name](U)[0], function(U), atol=1e-14)


@pytest.mark.parametrize("name", NAMES)
def test_value_alone_is_the_value_that_comes_with_the_derivatives(name):
    assert torch.equal(ACTIVATIONS[name].value(U), ACTIVATIONS[name](U)[0])


@pytest.mark.parametrize("name", NAMES)
def test_each_derivative_is_the_slope_of_the_one_before(name):
    step = 1e-5
    here, above, below = (ACTIVATIONS[name](U + shift) for shift in (0, step, -step))
    for order in range(3):
        slope = (above[order] - below[order]) / (2 * step)
        np.testing.assert_allclose(here[order + 1], slope, atol=1e-8)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("name", NAMES)
def test_values_and_derivatives_stay_finite_for_large_inputs(name, dtype):
    large = torch.tensor([50, 1e3, 1e10, 1e30, torch.finfo(dtype).max / 4], dtype=dtype)
    for part in ACTIVATIONS[name](torch.cat((large, -large))):
        assert part.isfinite().all()
