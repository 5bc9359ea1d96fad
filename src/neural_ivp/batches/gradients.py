"""The members' motion as a differentiable function of the values that they were solved for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from neural_ivp._arrays import Array
from neural_ivp._errors import InputError
from neural_ivp.analysis.sensitivity import sensitivities
from neural_ivp.batches.members import Members
from neural_ivp.problem.quantities import find_quantities
from neural_ivp.problem.variation import Variation


def tracked_columns(members: Members, values: Mapping[str, Any]) -> dict[str, Tensor]:
    """Those of the family's values that need a gradient, still joined to the user's graph."""
    columns, count = {}, len(members)
    for name, value in values.items():
        if not (isinstance(value, Tensor) and value.requires_grad):
            continue
        quantities = find_quantities([name], members.problem.quantities)
        keys = {key: index for index, key in enumerate(dict.fromkeys(q.key for q in quantities))}
        both_parts = len(keys) < len(quantities)
        rows = value.to("cpu", torch.complex128 if both_parts else torch.float64)
        rows = rows.reshape(count if rows.ndim else 1, -1).expand(count, len(keys))
        for q in quantities:
            own = rows[:, keys[q.key]]
            columns[q.name] = own.imag if both_parts and q.part == "_im" else own.real
    return columns


def with_gradient(
    motion: Tensor, members: Members, times: Array, columns: Mapping[str, Tensor]
) -> Tensor:
    """`motion` is positions, then any velocities: (1 or 2, members, times, coordinates)."""
    joined: Tensor = _Motion.apply(motion, members, times, list(columns), *columns.values())
    return joined


class _Motion(torch.autograd.Function):
    """The backward pass solves the linearised equations of each member that the loss depends on."""

    @staticmethod
    def forward(
        context: Any,
        motion: Tensor,
        members: Members,
        times: Array,
        names: list[str],
        *_: Tensor,
    ) -> Tensor:
        context.members, context.times, context.names = members, times, names
        context.defined = ~motion.isnan().numpy()
        return motion.clone()

    @staticmethod
    @once_differentiable
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        members, names = context.members, context.names
        weights = np.where(context.defined, gradient.numpy(force=True), 0.0)
        result = np.zeros((len(names), len(members)))
        for member in np.flatnonzero(weights.any(axis=(0, 2, 3))).tolist():
            own = weights[:, member]
            used = own.any(axis=(0, 2))
            rates = _rates(members, member, names, context.times[used])[: len(own)]
            result[:, member] = np.einsum("ktc,kctq->q", own[:, used], rates)
        return None, None, None, None, *torch.from_numpy(result)


def _rates(members: Members, member: int, names: list[str], times: Array) -> Array:
    """The derivatives of positions and velocities: (2, visible coordinates, times, names)."""
    problem, trajectory = members.alone(member)
    variation = Variation(problem, find_quantities(names, problem.quantities))
    try:
        return sensitivities(variation, trajectory, times, refine=True)[:, : problem.visible]
    except InputError as error:
        raise InputError(f"member {member}: {error}") from None
