"""Stand-ins, while a function is traced, for the functions that no tracer can intercept.

`math.sin(x)` asks x for a float, and `np.zeros(3)` is never shown a tracer. So for the length of a
trace they are replaced, in their modules and wherever the user imported them by name. For any other
thread, and for NumPy's and SciPy's own code, a stand-in is the original.
"""

import builtins
import cmath
import functools
import math
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from types import CellType
from typing import Any

import numpy as np

from neural_ivp.from_scipy.interpolants import CLASSES, interpolate
from neural_ivp.from_scipy.numpy_functions import sparse_product
from neural_ivp.from_scipy.tracers import (
    CALL,
    NUMPY_FUNCTIONS,
    Scalar,
    Tracer,
    elementwise,
    is_traced,
    objects,
    settled,
    traced,
)
from neural_ivp.from_scipy.ufuncs import RULES

Function = Callable[..., Any]

_LOCK = threading.RLock()
_LIBRARIES = ("numpy", "scipy", "neural_ivp", "contextlib")
_ALLOCATORS = ("zeros", "ones", "empty", "eye", "identity", "zeros_like", "ones_like", "empty_like")
# NumPy lets a tracer intercept these only as an argument by itself, not inside a list.
_TAKING_LISTS = (
    *("concatenate", "stack", "hstack", "vstack", "column_stack", "append", "diag", "dot", "cross"),
    *("max", "min", "amax", "amin", "clip", "select", "where", "real", "imag", "atleast_1d"),
    "interp",
)
_NUMPY_NAMES = {
    **{name: f"arc{name[1:]}" for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")},
    **{"atan2": "arctan2", "pow": "power", "phase": "angle"},
}
_SPARSE = [f"{form}_{kind}" for form in ("bsr", "coo", "csc", "csr", "dia", "dok", "lil")
           for kind in ("matrix", "array")]  # fmt: skip


def is_users(namespace: dict[str, Any]) -> bool:
    """Whether these are the globals of the user's code."""
    return str(namespace.get("__name__")).partition(".")[0] not in _LIBRARIES


@contextmanager
def standing_in(namespaces: Iterable[dict[str, Any]], cells: Iterable[CellType]) -> Iterator[None]:
    """Install the stand-ins, also in these globals and closures of the user's."""
    with _LOCK, ExitStack() as undo:
        replaced = {}
        for owner, name, substitute in list(_substitutes()):
            original = getattr(owner, name)
            replaced[id(original)] = _stand_in(original, substitute)
            if name in vars(owner):
                undo.callback(setattr, owner, name, original)
            else:  # an inherited method
                undo.callback(delattr, owner, name)
            setattr(owner, name, replaced[id(original)])
        for namespace in namespaces:
            changes = {k: replaced[id(v)] for k, v in namespace.items() if id(v) in replaced}
            for name, stand_in in (changes | _BUILTINS).items():
                if name in changes:
                    undo.callback(namespace.__setitem__, name, namespace[name])
                elif name in namespace:
                    continue
                else:
                    undo.callback(namespace.pop, name, None)
                namespace[name] = stand_in
        for cell in cells:
            if id(original := cell.cell_contents) in replaced:
                undo.callback(setattr, cell, "cell_contents", original)
                cell.cell_contents = replaced[id(original)]
        yield


def _stand_in(original: Function, substitute: Function) -> Function:
    """`substitute` takes the original, then the call's arguments."""

    @functools.wraps(original)
    def stand_in(*args: Any, **options: Any) -> Any:
        # A sparse matrix's `dot` reaches its @ from SciPy's own code.
        if CALL.get() is None or not (
            substitute is _sparse or is_users(sys._getframe(1).f_globals)
        ):
            return original(*args, **options)
        return substitute(original, *args, **options)

    return stand_in


def _substitutes() -> Iterator[tuple[Any, str, Function]]:
    for module in (math, cmath):
        for name in dir(module):
            if _NUMPY_NAMES.get(name, name) in RULES and name != "remainder":  # IEEE's, not %
                yield module, name, _scalar_function
    yield math, "fsum", lambda fsum, terms: sum(a) if is_traced(a := list(terms)) else fsum(a)
    yield from ((np, name, _allocate) for name in _ALLOCATORS)
    yield from ((np, name, _convert) for name in ("array", "asarray", "asanyarray"))
    yield np, "full", _full
    yield np, "isscalar", lambda isscalar, value: isinstance(value, Scalar) or isscalar(value)
    yield from ((np, name, _on_arrays) for name in _TAKING_LISTS)
    for name in ("norm", "solve", "inv", "det"):
        yield np.linalg, name, _on_arrays
        if linalg := sys.modules.get("scipy.linalg"):
            yield linalg, name, functools.partial(_as_numpys, getattr(np.linalg, name))
    if sparse := sys.modules.get("scipy.sparse"):
        yield from ((getattr(sparse, name), "__matmul__", _sparse) for name in _SPARSE)
        yield from ((getattr(sparse, name), "__mul__", _sparse) for name in _SPARSE[::2])
    if signal := sys.modules.get("scipy.signal"):
        yield signal, "square", _square_wave
    if classes := sys.modules.get("scipy.interpolate"):
        yield from ((getattr(classes, name), "__call__", interpolate) for name in CLASSES)


def _scalar_function(original: Function, *args: Any) -> Any:
    if not is_traced(args):
        return original(*args)
    name = original.__name__
    if name == "hypot":
        return np.sqrt(sum(arg**2 for arg in args))
    if name == "log" and len(args) == 2:
        return np.log(args[0]) / np.log(args[1])
    return elementwise(RULES[_NUMPY_NAMES.get(name, name)], *args)


def _allocate(original: Function, *args: Any, **options: Any) -> Any:
    array = original(*args, **options)
    if isinstance(array, Tracer) or array.dtype.kind not in "fcO":
        return array
    if original.__name__.startswith("empty"):
        array[...] = 0.0
    return traced(array.astype(object))


def _full(original: Function, shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    return _allocate(original, shape, fill_value, object if is_traced(fill_value) else dtype)


def _convert(original: Function, value: Any, dtype: Any = None, **options: Any) -> Any:
    if is_traced(value) or isinstance(value, Tracer):
        array = traced(original(value, object, **options))
        return array if dtype is None or np.dtype(dtype).kind in "fcO" else array.astype(dtype)
    if isinstance(value, list | tuple) or (original.__name__ == "array" and np.ndim(value)):
        return _allocate(original, value, dtype, **options)  # a new array may yet be filled in
    return original(value, dtype, **options)


def _on_arrays(original: Function, *args: Any, **options: Any) -> Any:
    if any(isinstance(arg, list | tuple) and is_traced(arg) for arg in args):
        if original in NUMPY_FUNCTIONS:
            return NUMPY_FUNCTIONS[original](*args, **options)
        if original.__name__.endswith(("max", "min")):
            args = (traced(objects(args[0])), *args[1:])
    return traced(original(*args, **options))


def _as_numpys(numpys: Function, original: Function, *args: Any, **options: Any) -> Any:
    if is_traced(args):
        return NUMPY_FUNCTIONS[numpys](*args, **options)
    return original(*map(settled, args), **options)


def _sparse(original: Function, matrix: Any, other: Any) -> Any:
    if not (isinstance(other, np.ndarray) and other.dtype == object):
        return original(matrix, other)
    entries = matrix.tocoo()
    return sparse_product(matrix.shape, entries.row, entries.col, entries.data, objects(other))


def _square_wave(original: Function, t: Any, duty: Any = 0.5) -> Any:
    if not is_traced(t):
        return original(t, duty)
    return np.where(t % (2 * np.pi) < 2 * np.pi * duty, 1.0, -1.0)


def _extreme(pick: np.ufunc) -> Function:
    def substitute(original: Function, *args: Any, **options: Any) -> Any:
        items = list(args[0]) if len(args) == 1 else args
        if options or not is_traced(items):
            return original(items, **options)
        return functools.reduce(pick, items)

    return substitute


class _FloatType(type):
    """Makes `_Float` pass for `float` in `isinstance` and as a dtype."""

    dtype = np.dtype(float)

    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, float) or (is_traced(value) and not hasattr(value, "__len__"))

    def __call__(cls, value: Any = 0.0) -> Any:
        return +objects(value).item() if is_traced(value) else float(value)


class _Float(metaclass=_FloatType):
    """`float`, which leaves a traced value as it is."""


_BUILTINS: dict[str, Any] = {
    "max": _stand_in(builtins.max, _extreme(np.maximum)),
    "min": _stand_in(builtins.min, _extreme(np.minimum)),
    "float": _Float,
}
