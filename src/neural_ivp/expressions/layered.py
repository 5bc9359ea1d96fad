"""Run a schedule with NumPy."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.expressions.schedule import Call, Numbers, Schedule, Sums

_TABLE_SIZE = 2**18  # numbers that fit a core's cache
_FEWEST_POINTS = 64


@functools.cache
def accumulator() -> Callable[..., None]:
    """SciPy's loop for out += A @ x. Its public product adds ten microseconds to every call."""
    try:
        from scipy.sparse._sparsetools import csr_matvecs
    except ImportError:
        return accumulate_publicly
    return csr_matvecs


def accumulate_publicly(
    m: int, n: int, points: int, starts: Any, columns: Any, entries: Array, x: Array, out: Array
) -> None:
    from scipy.sparse import csr_array

    out += (csr_array((entries, columns, starts), (m, n)) @ x.reshape(n, points)).ravel()


def product_calls(step: Sums, entries: Array, table: Array) -> list[Callable[[], Any]]:
    """The calls that fill in a step's rows of a contiguous table.

    Terms are added in order, and no row sees another's NaN: a dense product promises neither.
    """
    out = table[step.rows]
    shape = len(out), len(table), out[0].size
    arrays = step.starts, step.columns, entries, table.reshape(-1), out.reshape(-1)
    return [functools.partial(out.fill, 0.0), functools.partial(accumulator(), *shape, *arrays)]


def blocks(points: int, rows: int) -> Iterator[slice]:
    """Split the points into blocks of one length, so that a table stays small. They may overlap."""
    count = math.ceil(points / max(_FEWEST_POINTS, _TABLE_SIZE // rows))
    for i in range(count):
        length = math.ceil(points / count)
        start = min(i * length, points - length)
        yield slice(start, start + length)


def plan(schedule: Schedule, numbers: Numbers, batch: tuple[int, ...]) -> Callable[..., Array]:
    """The function (t, y, branches, parameters) for one shape of batch. It keeps its table."""
    points, outputs, load = math.prod(batch), schedule.outputs, schedule.load
    parts = list(blocks(points, schedule.size))
    table = np.zeros((schedule.size, parts[0].stop))
    table[schedule.constant_rows] = numbers.rows
    calls = []
    for step in schedule.steps:
        if isinstance(step, Sums):
            calls += product_calls(step, numbers.entries[step], table)
        else:
            calls += _calls(step, table)

    def run_in_blocks(t: Any, y: Array, branches: Any, parameters: Sequence[Any]) -> Array:
        inputs, out = np.zeros((schedule.input_count, *batch)), np.empty((len(outputs), points))
        load(inputs, t, y, branches, parameters)
        inputs = inputs.reshape(-1, points)
        for part in parts:
            table[: len(inputs)] = inputs[:, part]
            for call in calls:
                call()
            out[:, part] = table[outputs]
        return out.reshape(-1, *batch)

    if len(parts) > 1:
        return run_in_blocks
    shaped = table.reshape(-1, *batch)

    def run(t: Any, y: Array, branches: Any, parameters: Sequence[Any]) -> Array:
        load(shaped, t, y, branches, parameters)
        for call in calls:
            call()
        return shaped.take(outputs, 0)

    return run


def _calls(step: Call, table: Array) -> list[Callable[[], Any]]:
    partial, out, function = functools.partial, table[step.rows], step.operation.numpy
    calls: list[Callable[[], Any]] = []
    args = []
    for rows in step.args:
        args.append(table[rows])
        if not isinstance(rows, slice):
            # The default mode checks the indices by way of another copy.
            calls.append(partial(table.take, rows, 0, args[-1], "clip"))
    x = args[0]
    if step.exponent == -1:
        return [*calls, partial(np.reciprocal, x, out)]
    if step.exponent in (2, 3, 4):
        calls.append(partial(np.square, x, out))
        if step.exponent > 2:
            calls.append(partial(np.multiply, out, x if step.exponent == 3 else out, out))
        return calls
    if isinstance(function, np.ufunc):
        return [*calls, partial(function, *args, out)]
    return [*calls, lambda: np.copyto(out, function(*args))]


def cost(schedule: Schedule) -> tuple[int, int]:
    """How many NumPy calls a run makes, and how many rows they write."""
    calls, rows = 4, schedule.input_count + len(schedule.outputs)
    for step in schedule.steps:
        if isinstance(step, Sums):
            calls, rows = calls + 3, rows + len(step.columns) + len(step.nodes) // 2
        else:
            passes = 1 + sum(not isinstance(arg, slice) for arg in step.args)
            calls, rows = calls + passes, rows + passes * (step.rows.stop - step.rows.start)
    return calls, rows
