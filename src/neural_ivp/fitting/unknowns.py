"""A problem as a function of its unknowns, for NumPy and for autograd."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from neural_ivp._arrays import Array
from neural_ivp.problem import Problem
from neural_ivp.problem.dynamics import Dynamics


def with_unknowns(
    problem: Problem, values: Array, span: tuple[float, float] | None = None
) -> Problem:
    """Raises `InputError` if the problem has no meaning with these values."""
    names = (quantity.name for quantity in problem.unknowns)
    return problem.with_values(dict(zip(names, values.tolist(), strict=True)), span)


def differentiable(problem: Problem, u: Tensor, slopes: Array) -> tuple[Dynamics, Tensor]:
    """The dynamics and the initial state, as functions of `u` for autograd.

    The problem must have the values that `u` stands for, and `slopes` are their derivatives by it.
    """
    unknowns = problem.unknowns
    columns = {q.key + q.part: i for i, q in enumerate(unknowns) if q.component is None}
    keys = {q.key for q in unknowns if q.component is None}
    moving = [
        q
        for q in problem.quantities
        if q.component is None and (q.key in keys or problem.is_formula(q))
    ]
    values, rates = np.zeros(len(moving)), np.zeros((len(moving), len(unknowns)))
    for row, q in enumerate(moving):
        part = np.imag if q.part == "_im" else np.real
        values[row] = part(problem.parameters[q.key])
        if q.key not in keys:
            rates[row, list(columns.values())] = part(problem.constants.rates([q.key], [*columns]))
        elif q.key + q.part in columns:
            rates[row, columns[q.key + q.part]] = 1.0
    jacobian = np.vstack((rates, problem.initial_rates(unknowns))) * slopes
    every = _Evaluated.apply(u, np.append(values, problem.initial), jacobian)
    parameters: dict[str, Tensor] = {}
    for q, value in zip(moving, every, strict=False):
        parameters[q.key] = torch.complex(parameters[q.key], value) if q.part == "_im" else value
    return problem.dynamics.with_parameters(parameters), every[len(moving) :]


class _Evaluated(torch.autograd.Function):
    """A function of u whose values and Jacobian were computed outside torch."""

    @staticmethod
    def forward(ctx: Any, u: Tensor, values: Array, jacobian: Array) -> Tensor:
        ctx.jacobian = u.new_tensor(jacobian)
        return u.new_tensor(values)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return gradient @ ctx.jacobian, None, None
