"""The scalars and arrays that a traced function is given in place of numbers."""

from __future__ import annotations

import dis
import sys
import traceback
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import takewhile
from types import FrameType
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from neural_ivp.from_scipy.terms import Term, UntraceableError
from neural_ivp.from_scipy.ufuncs import RULES, Rule, as_condition, negated, where
from neural_ivp.from_scipy.ways import Way

NUMPY_FUNCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {}
"""Those whose own code doesn't work on arrays of objects. numpy_functions.py fills this in."""

_INTO_PLAIN_ARRAY = (
    "it writes a value that depends on t or y into an array that holds only plain numbers. Inside "
    "the function, copy it with np.array(a, dtype=float), or complex, and write into the copy."
)
_NEEDS_NUMBER = (
    "it passes a value that depends on t or y to code that takes only plain numbers. Write that "
    "step with NumPy's elementary functions, or tabulate it for np.interp or CubicSpline."
)


@dataclass
class Call:
    """One call of a function: the way it took at each `if` on the time, and any refusal."""

    frame: FrameType  # from which it is called
    way: Way
    refusal: UntraceableError | None = None


CALL: ContextVar[Call | None] = ContextVar("call", default=None)


def refuse(reason: str) -> NoReturn:
    """Raise, and remember having done so, in case the function catches the exception."""
    error, call = UntraceableError(reason), CALL.get()
    if call is not None and call.refusal is None:
        stack = traceback.walk_stack(sys._getframe())
        error.stack = list(takewhile(lambda entry: entry[0] is not call.frame, stack))[::-1]
        call.refusal = error
    raise error


class Scalar(NDArrayOperatorsMixin):
    """Stands for one number, and records what is computed from it."""

    __slots__ = ("term",)
    shape, ndim, size = (), 0, 1

    def __init__(self, term: Term) -> None:
        self.term = term

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        return _ufunc(ufunc, method, args, options)

    def __array_function__(self, function: Any, _: Any, args: Any, options: Any) -> Any:
        if function in NUMPY_FUNCTIONS:
            return NUMPY_FUNCTIONS[function](*args, **options)
        return traced(np.empty(0).__array_function__(function, (np.ndarray,), args, options))

    def __bool__(self) -> bool:
        condition, call = as_condition(self.term), CALL.get()
        assert isinstance(condition, Term)
        if condition.on_state or call is None:
            refuse(
                "it branches on the state, so a trace would see only one branch. Write "
                "np.where(condition, a, b), np.maximum or np.clip, with & and | for and and or. "
                "To stop at a condition, use events."
            )
        denied = negated(condition)
        try:
            return call.way.decide(denied or condition) != bool(denied)
        except UntraceableError as error:
            refuse(str(error))

    def __float__(self) -> float:
        refuse(_INTO_PLAIN_ARRAY if _is_storing(sys._getframe(1)) else _NEEDS_NUMBER)

    __complex__ = __float__

    def __index__(self) -> int:
        if self.term.is_condition:
            return int(bool(self))
        if _is_storing(sys._getframe(1)):
            refuse(
                "it uses a value that depends on t or y as an index, or writes one into an array "
                "of integers. Write np.where for the first, and dtype=float for the second."
            )
        refuse(
            "it makes an integer of a value that depends on t or y. Write np.floor to round, "
            "and np.interp to look a value up."
        )

    def __format__(self, _: str) -> str:
        return "(traced)"

    def __repr__(self) -> str:
        return "(traced)"

    def __round__(self, digits: int = 0) -> Any:
        return np.rint(self * 10.0**digits) / 10.0**digits

    def __floor__(self) -> Any:
        return np.floor(self)

    def __ceil__(self) -> Any:
        return np.ceil(self)

    def __getattr__(self, name: str) -> Any:
        """A NumPy scalar's attributes and methods, such as `real` and `conj`."""
        if name.startswith("_") or name == "term":
            raise AttributeError(name)
        if name in RULES and name not in ("real", "imag"):  # how np.exp treats a list of these
            return lambda *others: elementwise(RULES[name], self, *others)
        return getattr(objects(self).view(Tracer), name)


class Tracer(np.ndarray):
    """An array of objects, each a `Scalar` or a number, that behaves like an array of floats."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        return _ufunc(ufunc, method, args, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function in NUMPY_FUNCTIONS:
            return NUMPY_FUNCTIONS[function](*args, **options)
        if args and isinstance(args[0], Tracer) and function.__module__ == "numpy.linalg":
            numbers = [settled(arg) for arg in args]
            if not any(isinstance(arg, Tracer) for arg in numbers):
                return function(*numbers, **options)
        return traced(super().__array_function__(function, (np.ndarray,), args, options))

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, Tracer) and isinstance(index := settled(index), Tracer):
            refuse("it selects elements by their values. Write np.where(condition, a, b).")
        return super().__getitem__(index)

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(index, Tracer) and isinstance(index := settled(index), Tracer):
            if np.ndim(value):
                refuse("it selects elements by their values. Write np.where(condition, a, b).")
            index, value = ..., elementwise(where, index, value, self)
        if isinstance(value, np.ndarray) and self.ndim and not isinstance(self[index], np.ndarray):
            value = value.item()  # or the array itself would become the element
        super().__setitem__(index, value)

    def astype(self, dtype: Any, *_: Any, **__: Any) -> Any:
        if np.dtype(dtype).kind in "fcO":
            return self.copy()
        if all(isinstance(item, Scalar) and item.term.is_condition for item in self.flat):
            return self.copy() if np.dtype(dtype).kind == "b" else +self
        return self.view(np.ndarray).astype(dtype)

    @property  # type: ignore[misc]
    def real(self) -> Any:
        return elementwise(RULES["real"], self, plainly=np.real)

    @property  # type: ignore[misc]
    def imag(self) -> Any:
        return elementwise(RULES["imag"], self, plainly=np.imag)


def objects(value: Any) -> np.ndarray:
    """Any scalar, nested list or array as a plain array of objects."""
    return np.asarray(value, dtype=object)


def is_traced(value: Any) -> bool:
    """Whether a value is a `Scalar`, or holds one."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(is_traced, value.flat))
    if isinstance(value, list | tuple):
        return any(map(is_traced, value))
    return isinstance(value, Scalar)


def settled(value: Any) -> Any:
    """A `Tracer` that holds only numbers as an array of them; anything else as it is."""
    if isinstance(value, Tracer) and not is_traced(value):
        return np.asarray(value.tolist()).reshape(value.shape)
    return value


def traced(value: Any) -> Any:
    """Make an array of objects a `Tracer`, also in a list of results."""
    if isinstance(value, list | tuple):
        return type(value)(map(traced, value)) if type(value) in (list, tuple) else value
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(Tracer)
    return value


def written(out: np.ndarray, value: Any) -> np.ndarray:
    """Put the value into `out`, as an operation in place does."""
    if out.dtype != object and is_traced(value):
        refuse(_INTO_PLAIN_ARRAY)
    out[...] = value
    return out


def _is_storing(frame: FrameType) -> bool:
    """Whether the frame is at an assignment such as a[i] = b."""
    return dis.opname[frame.f_code.co_code[frame.f_lasti]] in ("STORE_SUBSCR", "STORE_SLICE")


def _lifted(rule: Rule, plainly: Callable[..., Any]) -> Callable[..., Any]:
    def lifted(*items: Any) -> Any:
        if not any(isinstance(item, Scalar) for item in items):
            return plainly(*items)
        result = rule(*(item.term if isinstance(item, Scalar) else item for item in items))
        return Scalar(result) if isinstance(result, Term) else result

    return lifted


def _boxed(value: Any) -> np.ndarray:
    """`objects`, but a `Tracer` or `Scalar` inside it won't be asked to handle the ufunc again."""
    return objects(value).view(np.ndarray)


def elementwise(rule: Rule, *args: Any, plainly: Callable[..., Any] | None = None) -> Any:
    """Apply a rule with broadcasting. `plainly` serves where all operands are numbers."""
    function = np.frompyfunc(_lifted(rule, plainly or rule), len(args), 1)
    return traced(function(*map(_boxed, args)))


def _ufunc(ufunc: np.ufunc, method: str, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    (out,) = options.pop("out", (None,))
    options.pop("dtype", None)
    if method == "__call__" and (mask := options.pop("where", True)) is not True:
        result = elementwise(where, mask, _ufunc(ufunc, method, args, options), out)
    elif ufunc is np.matmul:
        result = NUMPY_FUNCTIONS[np.matmul](*args)
    elif ufunc.__name__ in RULES:
        result = _by_rule(ufunc, method, args, options)
    elif any(map(is_traced, args)):
        refuse(f"{ufunc.__name__} has no counterpart in formulas. Write it with other functions.")
    else:
        result = getattr(ufunc, method)(*map(settled, args), **options)
    if not isinstance(out, np.ndarray):  # a Scalar is immutable, like a float
        return result
    return written(out, result)


def _by_rule(ufunc: np.ufunc, method: str, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    lifted = _lifted(RULES[ufunc.__name__], ufunc)
    if method == "__call__" and all(isinstance(arg, Scalar | float | int) for arg in args):
        return lifted(*args)
    if method == "reduce" and ufunc.identity is not None:
        options.setdefault("initial", ufunc.identity)
    if method == "at" and args[0].dtype != object:  # a boxed copy would take the change
        if is_traced(args):
            refuse(_INTO_PLAIN_ARRAY)
        return ufunc.at(*map(settled, args))
    function = np.frompyfunc(lifted, ufunc.nin, 1, identity=None)
    operands = [arg if method == "at" and i == 1 else _boxed(arg) for i, arg in enumerate(args)]
    return traced(getattr(function, method)(*operands, **options))
