"""A step size for gradient descent, from the curvature of the cost."""

import math

import numpy as np
import torch
from torch import Tensor

from neural_ivp._arrays import Array
from neural_ivp.networks.coupled import Weights, outputs
from neural_ivp.solvers.interval.base import IntervalStepper

_SETTLED = 40.0  # e-foldings that take a distance of order one below float64's resolution


def descent_settings(method: IntervalStepper, momentum: float | None) -> tuple[float, float]:
    """The learning rate and the momentum, where the settings leave them open.

    Descent is stable below 2/L, for the largest curvature L. For the harmonic oscillator's linear
    network L grows as T³, and the ratio κ to the least curvature as T². Plain descent needs about
    40κ epochs; where there are fewer, Polyak's momentum does it in about 40√κ.
    """
    curvatures = np.abs(_curvatures(method))
    largest = float(curvatures.max())
    if not 0 < largest < math.inf:  # the cost is not finite, which the first epoch will report
        return 1e-3, momentum or 0.0
    if method.settings.depth:  # the curvature grows as the output layer does, so leave room
        return 0.25 / largest, 0.9 if momentum is None else momentum
    ratio = largest / max(float(curvatures.min()), largest * 1e-12)
    if momentum is None and _SETTLED * ratio > method.settings.epochs:
        momentum = (1 - 1 / math.sqrt(ratio)) ** 2
    return 1 / largest, momentum or 0.0


def _curvatures(method: IntervalStepper) -> Array:
    """The Hessian's eigenvalues in the output layers of one member, by central differences."""
    members = method.settings.ensemble
    weights = Weights.from_tensors(
        [tensor.detach()[::members].double() for tensor in method.networks.weights().tensors()]
    )
    inputs = method.inputs.double()

    def gradient(layer: Tensor) -> Tensor:
        layer = layer.clone().requires_grad_()
        trial = Weights(
            [*weights.matrices[:-1], layer[:, :-1]],
            [*weights.biases[:-1], layer[:, -1:]],
            weights.log_rho,
        )
        jets = outputs(trial, method.networks.activation, inputs).unsqueeze(2)
        return torch.autograd.grad(method.evaluate_outputs(jets).cost, layer)[0].flatten()

    layer = torch.cat((weights.matrices[-1], weights.biases[-1]), dim=1)
    shifts = 1e-4 * torch.eye(layer.numel()).to(layer).unflatten(1, layer.shape)
    hessian = torch.stack([gradient(layer + s) - gradient(layer - s) for s in shifts]) / 2e-4
    if not hessian.isfinite().all():
        return np.array([math.inf])
    return np.linalg.eigvalsh(hessian.numpy(force=True))
