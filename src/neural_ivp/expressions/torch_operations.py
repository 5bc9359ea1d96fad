"""Operations and schedules on torch tensors."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from neural_ivp.expressions.operations import OPERATIONS, Operation
from neural_ivp.expressions.schedule import Numbers, Schedule, Sums


def implement(operation: Operation) -> Callable[..., Tensor]:
    if isinstance(operation.torch, str):
        return getattr(torch, operation.torch)
    if operation.torch is None:
        return functools.partial(_ThroughNumPy.apply, operation)
    return functools.partial(operation.torch, torch)


class _ThroughNumPy(torch.autograd.Function):
    """A function that torch lacks, worked out on the CPU and differentiated by its own rules."""

    @staticmethod
    def forward(operation: Operation, *args: Tensor) -> Tensor:
        with np.errstate(all="ignore"):
            return args[-1].new_tensor(operation.numpy(*(arg.numpy(force=True) for arg in args)))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        ctx.operation, *args = inputs
        ctx.save_for_backward(output, *args)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        def apply(name: str, *args: Tensor) -> Tensor:
            return implement(OPERATIONS[name])(*args)

        w, *args = ctx.saved_tensors
        each = zip(ctx.operation.rates, args, ctx.needs_input_grad[1:], strict=True)
        return None, *(
            rule(apply, w, *args, *gradients).sum_to_size(arg.shape) if rule and needed else None
            for rule, arg, needed in each
        )


def stack(*entries: Tensor) -> Tensor:
    return torch.stack(torch.broadcast_tensors(*entries))


def gather(rows: Sequence[Tensor], inputs: Sequence[Tensor]) -> Tensor:
    """Stack the rows, with the batch that all the inputs make together."""
    shaped = torch.broadcast_tensors(*inputs, *rows)
    return torch.stack(shaped[len(inputs) :]) if rows else shaped[0][None][:0]


def layered(
    schedule: Schedule, numbers: Numbers, dtype: torch.dtype, device: torch.device
) -> Callable[..., Tensor]:
    """The function (t, y, branches, parameters)."""
    every = torch.arange(schedule.size, device=device)

    def tensor(values: Any) -> Tensor:
        return torch.as_tensor(values, dtype=dtype, device=device)

    # Rows are always copied out of the table, so that autograd lets later steps write to it.
    def prepare(step: Any) -> Callable[[Tensor], Tensor]:
        if not isinstance(step, Sums):
            function, args = implement(step.operation), [every[rows] for rows in step.args]
            if step.exponent is not None:
                return lambda table: table.index_select(0, args[0]) ** step.exponent
            return lambda table: function(*(table.index_select(0, rows) for rows in args))
        count, columns = len(step.nodes), every[step.columns.astype(np.int64)]
        owners = every[np.repeat(np.arange(count), np.diff(step.starts))]
        entries = tensor(numbers.entries[step])[:, None]
        return lambda table: table.new_zeros(count, table.shape[1]).index_add_(
            0, owners, entries * table.index_select(0, columns)
        )

    steps = [(step.rows, prepare(step)) for step in schedule.steps]
    constants, outputs = tensor(numbers.rows), every[schedule.outputs]

    def run(t: Tensor, y: Tensor, branches: Tensor | None, parameters: Sequence[Tensor]) -> Tensor:
        shapes = [rows.shape[1:] for rows in (y, branches) if rows is not None]
        batch = torch.broadcast_shapes(t.shape, *shapes, *(value.shape for value in parameters))
        table = y.new_zeros(schedule.size, *batch)
        schedule.load(table, t, y, branches, parameters)
        table = table.reshape(schedule.size, batch.numel())
        table[schedule.constant_rows] = constants
        for rows, function in steps:
            table[rows] = function(table)
        return table.index_select(0, outputs).reshape(len(outputs), *batch)

    return run
