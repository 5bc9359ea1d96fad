"""Bounds through a schedule: on its outputs over discs of inputs, and on its rounding errors.

Inputs and results are arrays (rows, points).
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.expressions.discs import Disc
from neural_ivp.expressions.graph import Node
from neural_ivp.expressions.layered import product_calls
from neural_ivp.expressions.operations import UNIT, Operation, compute
from neural_ivp.expressions.schedule import Call, Numbers, Schedule, Sums

_SMALL = 1e-6  # a relative change for which a function's slope suffices


def _table(schedule: Schedule, inputs: Array, constants: Array | float = 0.0) -> Array:
    table = np.empty((schedule.size, *inputs.shape[1:]))
    table[: len(inputs)], table[schedule.constant_rows] = inputs, constants
    return table


def _multiply(step: Sums, entries: Array, table: Array) -> None:
    for call in product_calls(step, entries, table):
        call()


def _values(schedule: Schedule, numbers: Numbers, inputs: Array) -> Array:
    table = _table(schedule, inputs, numbers.rows)
    for step in schedule.steps:
        if isinstance(step, Sums):
            _multiply(step, numbers.entries[step], table)
        elif step.exponent is not None:
            table[step.rows] = table[step.args[0]] ** step.exponent
        else:
            table[step.rows] = step.operation.numpy(*(table[rows] for rows in step.args))
    return table


def enclose(schedule: Schedule, numbers: Numbers, inputs: Array, radii: Array) -> Array:
    """The outputs, followed by their radii."""
    mid = _values(schedule, numbers, inputs)
    radius = _radii(schedule, numbers, mid, radii, None)
    if not np.isfinite(radius).all():
        # Few discs need the dearer pass, which also bounds each modulus from below.
        again = ~np.isfinite(radius).all(axis=0)
        some = mid[:, again]
        radius[:, again] = _radii(schedule, numbers, some, radii[:, again], np.zeros(some.shape))
        radius[np.isnan(radius)] = np.inf
    value = mid[schedule.outputs]
    radius[~np.isfinite(value)] = np.inf
    return np.concatenate([value, radius])


def _radii(
    schedule: Schedule, numbers: Numbers, mid: Array, radii: Array, least: Array | None
) -> Array:
    radius = _table(schedule, radii)

    def disc(rows: slice | np.ndarray) -> Disc:
        return Disc(mid[rows], radius[rows], None if least is None else least[rows])

    for step in schedule.steps:
        if isinstance(step, Call):
            args = [disc(rows) for rows in step.args]
            x, n = args[0], step.exponent
            if n == 2:
                radius[step.rows] = x.radius * (2 * np.abs(x.mid) + x.radius)
            elif n is not None and n > 2 and n.is_integer():
                radius[step.rows] = n * x.radius * x.high ** (n - 1)
            else:
                radius[step.rows] = step.operation.radius(mid[step.rows], *args)
            if least is not None and step.operation.least:
                least[step.rows] = step.operation.least(*args)
            continue
        sizes = np.abs(numbers.entries[step])
        _multiply(step, sizes, radius)
        if least is not None:
            for which, entries in step.by_length:
                # One term may outweigh all the others.
                terms, size = disc(step.columns[entries]), sizes[entries, None]
                low = size * terms.low
                is_other = np.arange(len(low))[:, None, None] != low.argmax(axis=0)
                others = np.where(is_other, size * terms.high, 0.0).sum(axis=0)
                least[step.rows][which] = low.max(axis=0) - others
    return radius[schedule.outputs]


def _partial_sums(step: Sums, entries: Array, table: Array) -> Iterator[tuple[np.ndarray, Array]]:
    """The sums of each length, and what their additions round: (additions, sums, points)."""
    for which, chosen in step.by_length:
        if len(chosen) > 1:
            terms = entries[chosen, None] * table[step.columns[chosen]]
            yield which, np.abs(np.cumsum(terms, axis=0)[1:])


def _product_errors(step: Sums, entries: Array) -> Array:
    """The error of each term, over the size of the node that it scales. Powers of two are exact."""
    size = np.abs(entries)
    return np.where(step.is_product & (np.frexp(size)[0] != 0.5), UNIT * size, 0.0)


def rounding_bound(schedule: Schedule, numbers: Numbers, inputs: Array, errors: Array) -> Array:
    """A running error bound: each step passes its arguments' errors on, and adds its own."""
    table, bound = _values(schedule, numbers, inputs), _table(schedule, errors)
    sizes = np.abs(table)
    for step in schedule.steps:
        if isinstance(step, Sums):
            entries = numbers.entries[step]
            own = sizes[step.rows].copy()
            _multiply(step, np.abs(entries), bound)
            _multiply(step, _product_errors(step, entries), sizes)
            bound[step.rows] += sizes[step.rows]
            sizes[step.rows] = own
            for which, partial in _partial_sums(step, entries, table):
                bound[step.rows][which] += UNIT * partial.sum(axis=0)
            continue
        operation, w, args = step.operation, table[step.rows], []
        for i, rows in enumerate(step.args):
            # An argument with no rate only picks a branch, and branches are given.
            error = bound[rows] if operation.rates[i] else np.zeros_like(bound[rows])
            if i == operation.backward:
                error = error + min(operation.rounding, 8) * UNIT * sizes[rows]
            args.append(Disc(table[rows], error))
        passed = operation.radius(w, *args)
        if operation.safe and not np.isfinite(passed).all():
            # At the edge of its domain, as for sqrt(0), a function still moves only so far.
            ends = [operation.numpy(*(a.mid + s * a.radius for a in args)) for s in (-1, 1)]
            passed = np.where(np.isfinite(passed), passed, np.fmax(*np.abs(ends - w)))
        own = _own_rounding(step) * sizes[step.rows]
        # An overflow gives an exact zero once it is divided into something.
        bound[step.rows] = np.where(np.isinf(w) | ((w == 0) & np.isnan(passed)), 0.0, passed + own)
    result = bound[schedule.outputs]
    return np.where(np.isfinite(table[schedule.outputs]) & ~np.isnan(result), result, np.inf)


def _own_rounding(step: Call) -> float:
    return UNIT * (1 if step.exponent in (2, -1) else step.operation.rounding)


def _signs(keys: np.ndarray, count: int) -> Array:
    """For each key, `count` factors near ±1 that depend on nothing else: (*keys.shape, 1, count).

    Their sizes differ, or else two like roundings would often cancel exactly.
    """
    bits = keys.astype(np.uint64)[..., None, None] * np.uint64(0x9E3779B97F4A7C15)
    bits = bits + np.arange(count, dtype=np.uint64)
    for odd in (0xD1342543DE82EF95, 0xAF251AF3B0F025B5):
        bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(odd)
    uniform = (bits >> np.uint64(40)) * 2.0**-23 - 1.0
    return uniform + np.copysign(0.45, uniform)


def rounding_samples(
    schedule: Schedule, numbers: Numbers, inputs: Array, errors: Array, count: int
) -> Array:
    """The errors (outputs, points, count), if each rounding is largest, with one sign."""
    table = _values(schedule, numbers, inputs)[..., None]
    signs = _signs(np.arange(schedule.size), count)
    error = _table(schedule, errors[..., None] * signs[: len(errors)])
    for step in schedule.steps:
        if isinstance(step, Sums):
            entries = numbers.entries[step]
            _multiply(step, entries, error)
            # The same product rounds in the same way in every sum that holds it.
            keys = np.abs(entries).view(np.int64) + step.columns
            slips = (np.sign(entries) * _product_errors(step, entries))[:, None, None]
            slips = slips * _signs(keys, count) * table[step.columns]
            error[step.rows] += np.add.reduceat(slips, step.starts[:-1])
            for which, partial in _partial_sums(step, entries, table[..., 0]):
                own = UNIT * partial.sum(axis=0)[..., None]
                error[step.rows][which] += own * signs[step.rows][which]
            continue
        operation, w, args = step.operation, table[step.rows], [table[rows] for rows in step.args]
        changes = {}
        for i, (rule, rows) in enumerate(zip(operation.rates, step.args, strict=True)):
            change = error[rows]
            if i == operation.backward:
                change = change + UNIT * args[i] * signs[rows]
            if rule and change.any():
                changes[i] = change
        total = _own_rounding(step) * np.abs(w) * signs[step.rows]
        total = total + _passed_on(operation, w, args, changes)
        error[step.rows] = np.where(np.isfinite(total), total, 0.0)
    return error[schedule.outputs]


def _passed_on(operation: Operation, w: Array, args: list[Array], changes: dict[int, Array]) -> Any:
    """What changes of some arguments do to the value `w`.

    The slope won't do where it is infinite, or for an argument that has lost its digits, which may
    lie by chance where the function is flat.
    """
    passed: Any = 0.0
    is_linear = True
    for i, change in changes.items():
        part = operation.rates[i](compute, w, *args, change)  # type: ignore[misc]
        if not np.isfinite(part.sum()):
            part, is_linear = np.nan_to_num(part, posinf=0.0, neginf=0.0), False
        passed = passed + part
        is_linear = is_linear and not (np.abs(change) > _SMALL * np.abs(args[i])).any()
    if is_linear:
        return passed
    ahead, behind = (
        operation.numpy(*(a + s * changes.get(i, 0.0) for i, a in enumerate(args))) - w
        for s in (1, -1)
    )
    moved = np.where(np.isfinite(ahead), ahead, -behind)
    return np.where(np.isfinite(moved) & (np.abs(moved) > 2 * np.abs(passed)), moved, passed)


def worst_cancellation(schedule: Schedule, numbers: Numbers, inputs: Array) -> Node | None:
    """The sum that is smallest beside its terms, typically over the points, if any loses a bit."""
    table, worst, greatest = _values(schedule, numbers, inputs), None, 2.0
    for step in schedule.steps:
        if isinstance(step, Sums):
            terms = np.abs(numbers.entries[step][:, None] * table[step.columns])
            sizes = np.add.reduceat(terms, step.starts[:-1])
            ratios = sizes / np.maximum(np.abs(table[step.rows]), UNIT * sizes)
            loss = np.exp(np.log(np.nan_to_num(ratios, nan=1.0)).mean(axis=1))
            if loss.max() > greatest:
                worst, greatest = step.nodes[loss.argmax()], loss.max()
    return worst
