"""Arrays in formulas: NumPy arrays whose elements are expressions, with NumPy's rules."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neural_ivp import _limits as limits
from neural_ivp._errors import InputError
from neural_ivp.expressions.complex_pairs import Pair
from neural_ivp.expressions.graph import ZERO

Shape = tuple[int, ...]
Value = Pair | NDArray[np.object_]
"""A single value is never an array of no dimensions."""


def shape_of(value: Value) -> Shape:
    return () if isinstance(value, Pair) else value.shape


def describe(shape: Shape) -> str:
    return f"shape {shape}" if shape else "a single value"


def elements(value: Value) -> list[Pair]:
    """In row-major order."""
    return [value] if isinstance(value, Pair) else value.ravel().tolist()


def element_names(name: str, shape: Shape) -> list[str]:
    """Such as r[0][0], r[0][1], ..., in row-major order."""
    axes = [[f"[{i}]" for i in range(length)] for length in shape]
    return [name + "".join(index) for index in itertools.product(*axes)]


def check_size(shape: Sequence[int]) -> None:
    if len(shape) > limits.DIMENSIONS:
        raise InputError(f"an array may have {limits.DIMENSIONS} dimensions. Flatten it.")
    if math.prod(max(length, 1) for length in shape) > limits.ELEMENTS:
        raise InputError(
            f"shape {tuple(shape)} has more than the {limits.ELEMENTS} elements allowed. Use "
            "slices in place of a large matrix."
        )


def build(items: Iterable[Pair], shape: Shape) -> Value:
    if not shape:
        return next(iter(items))
    check_size(shape)
    return np.fromiter(items, object, math.prod(shape)).reshape(shape)


def of_numbers(numbers: NDArray) -> Value:
    return build(map(Pair.of, numbers.ravel().tolist()), numbers.shape)


def common_shape(*shapes: Shape) -> Shape:
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        listed = " and ".join(str(shape) for shape in dict.fromkeys(shapes) if shape)
        raise InputError(
            f"the shapes {listed} don't match. Their last lengths must be equal, or 1."
        ) from None
    check_size(shape)
    return shape


def spread(value: Value, shape: Shape) -> list[Pair]:
    """The elements of a value that is broadcast to a shape."""
    if isinstance(value, Pair):
        return [value] * math.prod(shape)
    if common_shape(value.shape, shape) != shape:
        raise InputError(f"it has shape {value.shape}, but {describe(shape)} is needed.")
    return np.broadcast_to(value, shape).ravel().tolist()


def each(function: Callable[..., Pair], *values: Value) -> Value:
    """Apply a function element by element."""
    if all(isinstance(value, Pair) for value in values):
        return function(*values)
    shape = common_shape(*map(shape_of, values))
    return build(map(function, *(spread(value, shape) for value in values)), shape)


def stack(items: Sequence[Value]) -> Value:
    shapes = list(dict.fromkeys(map(shape_of, items))) or [()]
    if len(shapes) > 1:
        raise InputError(
            f"a list mixes {describe(shapes[0])} and {describe(shapes[1])}. To join arrays, "
            "unpack them, as in [0, *u, 0]."
        )
    return build((pair for item in items for pair in elements(item)), (len(items), *shapes[0]))


def take(value: Value, index: tuple[Any, ...]) -> Value:
    if isinstance(value, Pair):
        raise InputError("a single value has no elements. To group terms, use round brackets.")
    if fancy := [part.shape for part in index if isinstance(part, np.ndarray)]:
        check_size((*common_shape(*fancy), *value.shape[len(fancy) :]))
    try:
        result = value[index]
    except (IndexError, ValueError) as error:
        raise InputError(
            f"an index does not fit shape {value.shape}: {error}. Indices start at 0."
        ) from None
    if not isinstance(result, Pair):
        check_size(result.shape)
    return result


def add_up(terms: Iterable[Pair]) -> Pair:
    """In pairs, which keeps the graph shallow and the rounding small."""
    sums = list(terms) or [Pair(ZERO)]
    while len(sums) > 1:
        sums = [*map(Pair.__add__, sums[::2], sums[1::2]), *sums[len(sums) & ~1 :]]
    return sums[0]


def reduce(function: Callable[[list[Pair]], Pair], value: Value, axis: int | None) -> Value:
    """Apply a function to all the elements, or to each line of them along an axis."""
    if axis is None:
        return function(elements(value))
    if isinstance(value, Pair) or not -value.ndim <= axis < value.ndim:
        raise InputError(f"{describe(shape_of(value))} has no axis {axis}. Axes start at 0.")
    moved = np.moveaxis(value, axis, -1)
    lines = moved.reshape(math.prod(moved.shape[:-1]), moved.shape[-1]).tolist()
    return build(map(function, lines), moved.shape[:-1])


def length(terms: list[Pair]) -> Pair:
    """The Euclidean norm."""
    if len(terms) == 1:
        return abs(terms[0])
    squares = (Pair(part**2) for z in terms for part in (z.re, z.im) if part is not ZERO)
    return Pair(add_up(squares).re ** 0.5)


def matrix_product(a: Value, b: Value) -> Value:
    left, right = shape_of(a), shape_of(b)
    if not (0 < len(left) < 3 and 0 < len(right) < 3) or left[-1] != right[0]:
        raise InputError(
            f"there is no matrix product of {describe(left)} and {describe(right)}. It takes "
            "vectors or matrices, with as many columns on the left as rows on the right."
        )
    if math.prod(left) * math.prod(right[1:]) > limits.ELEMENTS:
        raise InputError(
            f"the product of shapes {left} and {right} has more than the {limits.ELEMENTS} terms "
            "allowed. Multiply by the vector first, as in A @ (B @ x)."
        )
    rows, columns = (np.atleast_2d(each).tolist() for each in (np.asarray(a), np.asarray(b).T))
    sums = (add_up(map(Pair.__mul__, row, column)) for row in rows for column in columns)
    return build(sums, left[:-1] + right[1:])


def dot(a: Value, b: Value) -> Value:
    if isinstance(a, Pair) or isinstance(b, Pair):
        return each(Pair.__mul__, a, b)
    return matrix_product(a, b)


def cross(a: Value, b: Value) -> Value:
    """Along the last axis. That of two plane vectors is its one component."""
    left, right = shape_of(a), shape_of(b)
    if left[-1:] != right[-1:] or left[-1:] not in ((2,), (3,)):
        raise InputError(
            f"cross takes two vectors of 3 or of 2 elements, not {describe(left)} and "
            f"{describe(right)}."
        )
    u, v = list(np.moveaxis(np.asarray(a), -1, 0)), list(np.moveaxis(np.asarray(b), -1, 0))

    def minor(i: int, j: int) -> Value:
        return each(lambda p, q, r, s: p * q - r * s, u[i], v[j], u[j], v[i])

    if len(u) == 2:
        return minor(0, 1)
    return np.moveaxis(np.asarray(stack([minor(1, 2), minor(2, 0), minor(0, 1)])), 0, -1)


def linspace(first: Value, last: Value, count: int) -> Value:
    if count < 0:
        raise InputError(f"linspace can't give {count} values. Give a positive count.")
    check_size((count, *common_shape(shape_of(first), shape_of(last))))
    steps = Pair.of(max(count - 1, 1))
    inner = (
        each(lambda a, b, k=k: a + (b - a) * Pair.of(k) / steps, first, last) for k in range(count)
    )
    return stack(list(inner))
