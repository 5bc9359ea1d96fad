"""The functions that make or reduce arrays, rather than act on each element."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from neural_ivp._errors import InputError
from neural_ivp.expressions import arrays
from neural_ivp.expressions.arrays import Value
from neural_ivp.expressions.complex_pairs import Pair


class ArrayFunction(NamedTuple):
    """`arguments` has a letter for each: v is any value, n a whole number, s a shape."""

    build: Callable[..., Value]
    arguments: str
    optional: int = 0  # how many may be left off the end


def _length(value: Value) -> Pair:
    if isinstance(value, Pair):
        raise InputError("a single value has no len. Give it an array.")
    return Pair.of(len(value))


def _filled(fill: float) -> ArrayFunction:
    def build(lengths: NDArray) -> Value:
        shape = tuple(lengths.ravel().tolist())
        if min(shape, default=0) < 0:
            raise InputError(f"shape {shape} has a negative length.")
        arrays.check_size(shape)
        return arrays.build(arrays.spread(Pair.of(fill), shape), shape)

    return ArrayFunction(build, "s")


def _range(*ends: int) -> Value:
    if ends[2:] == (0,):
        raise InputError("range can't take steps of 0.")
    arrays.check_size([len(range(*ends))])
    return arrays.of_numbers(np.arange(*ends))


ARRAY_FUNCTIONS = {
    "sum": ArrayFunction(lambda x, axis=None: arrays.reduce(arrays.add_up, x, axis), "vn", 1),
    "norm": ArrayFunction(lambda x, axis=None: arrays.reduce(arrays.length, x, axis), "vn", 1),
    "dot": ArrayFunction(arrays.dot, "vv"),
    "cross": ArrayFunction(arrays.cross, "vv"),
    "len": ArrayFunction(_length, "v"),
    "zeros": _filled(0),
    "ones": _filled(1),
    "linspace": ArrayFunction(arrays.linspace, "vvn"),
    "range": ArrayFunction(_range, "nnn", 2),
}
