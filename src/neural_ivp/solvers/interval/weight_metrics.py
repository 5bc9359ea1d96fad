"""The weights that have columns in the metrics: ρ, or the linear network's w and b."""

import numpy as np
from torch import Tensor

from neural_ivp._arrays import Array
from neural_ivp.config.settings import Settings
from neural_ivp.networks.coupled import CoupledNetworks
from neural_ivp.problem import Problem
from neural_ivp.solvers.metrics import is_summarised


def weight_columns(problem: Problem, settings: Settings) -> list[str]:
    names = ["max"] if is_summarised(problem) else problem.coordinates
    if settings.depth:
        return [f"rho/{name}" for name in names]
    kinds = ("", "_min", "_max") if settings.ensemble > 1 else ("",)
    return [f"{p}{kind}/{name}" for p in "wb" for kind in kinds for name in names]


def shown_weights(networks: CoupledNetworks) -> list[Tensor]:
    """The tensors that `weight_metrics` needs."""
    if networks.architecture.depth:
        return [network.log_rho for network in networks.networks()]
    weights = networks.weights()
    return [weights.matrices[0], weights.biases[0]]


def weight_metrics(problem: Problem, settings: Settings, shown: list[Array]) -> list[Array]:
    """The values of `weight_columns`, from `shown_weights` as arrays."""
    metrics = []
    if settings.depth:  # ρ's geometric mean over the layers
        logs = np.array(shown)
        metrics.append(np.exp(logs.sum(axis=(1, 2)) / logs[0].size))
    else:
        lengths = problem.scales.lengths
        for array, unit in zip(shown, (lengths / problem.scales.time, lengths), strict=True):
            values = array.reshape(len(unit), -1) * unit[:, None]
            metrics.append(values.mean(axis=1))
            if settings.ensemble > 1:
                metrics += [values.min(axis=1), values.max(axis=1)]
    return [values.max(keepdims=True) for values in metrics] if is_summarised(problem) else metrics
