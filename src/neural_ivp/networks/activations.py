"""Activations and their first three derivatives, in closed form.

Each is given at unit width, as a(u). At width ρ it is A(x) = ρ·a(x/ρ), which for the
probabilistic ones is the paper's x·φ(x/ρ). The networks fold ρ into their weights.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from neural_ivp.networks.formula import Formula

Three = tuple[Tensor, Tensor, Tensor]
Four = tuple[Tensor, Tensor, Tensor, Tensor]


@dataclass(frozen=True)
class Probabilistic:
    """The activation u·φ(u). From u and φ, `density` gives (p, p′, p″), where p = φ′."""

    cdf: Callable[[Tensor], Tensor]
    density: Callable[[Tensor, Tensor], Three]

    def value(self, u: Tensor) -> Tensor:
        return u * self.cdf(u)

    def __call__(self, u: Tensor) -> Four:
        cdf = self.cdf(u)
        p, p1, p2 = self.density(u, cdf)
        return (
            u * cdf,
            torch.addcmul(cdf, u, p),
            torch.add(u * p1, p, alpha=2),
            torch.add(u * p2, p1, alpha=3),
        )


@dataclass(frozen=True)
class Plain:
    """Any other activation. From u and a, `derivatives` gives (a′, a″, a‴)."""

    value: Callable[[Tensor], Tensor]
    derivatives: Callable[[Tensor, Tensor], Three]

    def __call__(self, u: Tensor) -> Four:
        value = self.value(u)
        return value, *self.derivatives(u, value)


Activation = Probabilistic | Plain | Formula
"""A call gives (a, a′, a″, a‴). Training needs a‴, for the gradient of the acceleration."""


def _logistic(u: Tensor) -> Tensor:
    return torch.sigmoid(2 * u)


def _logistic_density(u: Tensor, cdf: Tensor) -> Three:
    p = 2 * torch.addcmul(cdf, cdf, cdf, value=-1)
    rate = 2 - 4 * cdf  # p′/p
    p1 = p * rate
    return p, p1, torch.addcmul(p1 * rate, p, p, value=-4)


def _normal(u: Tensor) -> Tensor:
    return 0.5 * torch.erfc(-u / math.sqrt(2))


def _normal_density(u: Tensor, cdf: Tensor) -> Three:
    p = torch.exp(-0.5 * u * u) / math.sqrt(2 * math.pi)
    p1 = -u * p
    return p, p1, -p - u * p1


def _cauchy(u: Tensor) -> Tensor:
    return 0.5 + torch.atan(u) / math.pi


def _cauchy_density(u: Tensor, cdf: Tensor) -> Three:
    bell = 1 / (1 + u * u)
    p = bell / math.pi
    return p, -2 * (u * bell) * p, p * bell * (6 - 8 * bell)


def _laplace(u: Tensor) -> Tensor:
    tail = 0.5 * torch.exp(-u.abs())
    return torch.where(u > 0, 1 - tail, tail)


def _laplace_density(u: Tensor, cdf: Tensor) -> Three:
    p = 0.5 * torch.exp(-u.abs())
    return p, -torch.sign(u) * p, p


def _mish(u: Tensor) -> Tensor:
    return torch.tanh(torch.nn.functional.softplus(u))


def _mish_density(u: Tensor, cdf: Tensor) -> Three:
    gate = torch.sigmoid(u)
    p = (1 - cdf * cdf) * gate
    pull = gate * (1 + 2 * cdf)
    rate = 1 - pull  # p′/p
    p1 = p * rate
    return p, p1, p1 * rate - p * ((1 - gate) * pull + 2 * p * gate)


def _step(u: Tensor) -> Tensor:
    return 0.5 * (1 + torch.sign(u))


def _step_density(u: Tensor, cdf: Tensor) -> Three:
    zero = torch.zeros_like(u)
    return zero, zero, zero


def _tanh_derivatives(u: Tensor, value: Tensor) -> Three:
    slope = 1 - value * value
    return slope, -2 * value * slope, slope * (4 - 6 * slope)


def _sine_derivatives(u: Tensor, value: Tensor) -> Three:
    cos = torch.cos(u)
    return cos, -value, -cos


ACTIVATIONS: dict[str, Activation] = {
    "sechlu": Probabilistic(_logistic, _logistic_density),
    "gelu": Probabilistic(_normal, _normal_density),
    "cauchylu": Probabilistic(_cauchy, _cauchy_density),
    "laplacelu": Probabilistic(_laplace, _laplace_density),
    "mish": Probabilistic(_mish, _mish_density),
    "relu": Probabilistic(_step, _step_density),
    "tanh": Plain(torch.tanh, _tanh_derivatives),
    "sine": Plain(torch.sin, _sine_derivatives),
}


def activation_of(text: str) -> Activation:
    """The built-in activation of this name, or else the user's labelled formula."""
    return ACTIVATIONS.get(text) or Formula(text)
