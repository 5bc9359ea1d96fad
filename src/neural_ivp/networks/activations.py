"""Activations and their first three derivatives, in closed form.

Each is given at unit width, as a(u). At width ρ it is A(x) = ρ·a(x/ρ), which for the
probabilistic ones is the paper's x·φ(x/ρ). The networks fold ρ into their weights.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

Derivatives = tuple[Tensor, Tensor, Tensor, Tensor]
Activation = Callable[[Tensor], Derivatives]
"""u -> (a, a′, a″, a‴). Training needs a‴, for the gradient of the acceleration."""


@dataclass(frozen=True)
class Probabilistic:
    """The activation u·φ(u), where `distribution` gives (φ, p, p′, p″) and p = φ′."""

    distribution: Callable[[Tensor], Derivatives]

    def __call__(self, u: Tensor) -> Derivatives:
        cdf, p, p1, p2 = self.distribution(u)
        return (
            u * cdf,
            torch.addcmul(cdf, u, p),
            torch.add(u * p1, p, alpha=2),
            torch.add(u * p2, p1, alpha=3),
        )


def _logistic(u: Tensor) -> Derivatives:
    cdf = torch.sigmoid(2 * u)
    p = 2 * torch.addcmul(cdf, cdf, cdf, value=-1)
    rate = 2 - 4 * cdf  # p′/p
    p1 = p * rate
    return cdf, p, p1, torch.addcmul(p1 * rate, p, p, value=-4)


def _normal(u: Tensor) -> Derivatives:
    p = torch.exp(-0.5 * u * u) / math.sqrt(2 * math.pi)
    p1 = -u * p
    return 0.5 * torch.erfc(-u / math.sqrt(2)), p, p1, -p - u * p1


def _cauchy(u: Tensor) -> Derivatives:
    bell = 1 / (1 + u * u)
    p = bell / math.pi
    p1 = -2 * (u * bell) * p
    return 0.5 + torch.atan(u) / math.pi, p, p1, p * bell * (6 - 8 * bell)


def _laplace(u: Tensor) -> Derivatives:
    p = 0.5 * torch.exp(-u.abs())
    return torch.where(u > 0, 1 - p, p), p, -torch.sign(u) * p, p


def _mish(u: Tensor) -> Derivatives:
    cdf = torch.tanh(torch.nn.functional.softplus(u))
    gate = torch.sigmoid(u)
    p = (1 - cdf * cdf) * gate
    pull = gate * (1 + 2 * cdf)
    rate = 1 - pull  # p′/p
    p1 = p * rate
    return cdf, p, p1, p1 * rate - p * ((1 - gate) * pull + 2 * p * gate)


def _dirac(u: Tensor) -> Derivatives:
    zero = torch.zeros_like(u)
    return 0.5 * (1 + torch.sign(u)), zero, zero, zero


def _tanh(u: Tensor) -> Derivatives:
    value = torch.tanh(u)
    slope = 1 - value * value
    return value, slope, -2 * value * slope, slope * (4 - 6 * slope)


def _sine(u: Tensor) -> Derivatives:
    sin, cos = torch.sin(u), torch.cos(u)
    return sin, cos, -sin, -cos


ACTIVATIONS: dict[str, Activation] = {
    "sechlu": Probabilistic(_logistic),
    "gelu": Probabilistic(_normal),
    "cauchylu": Probabilistic(_cauchy),
    "laplacelu": Probabilistic(_laplace),
    "mish": Probabilistic(_mish),
    "relu": Probabilistic(_dirac),
    "tanh": _tanh,
    "sine": _sine,
}
