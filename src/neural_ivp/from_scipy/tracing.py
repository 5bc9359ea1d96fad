"""Call a function on tracers, and return the terms that it computes or say why that can't be."""

import functools
import linecache
import sys
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from types import CellType, FrameType, FunctionType, MethodType
from typing import Any

import numpy as np

from neural_ivp._errors import InputError
from neural_ivp.from_scipy.stand_ins import is_users, standing_in
from neural_ivp.from_scipy.terms import Term, UntraceableError, variable
from neural_ivp.from_scipy.tracers import CALL, Call, Scalar, objects, traced
from neural_ivp.from_scipy.ufuncs import as_number
from neural_ivp.from_scipy.ways import Way, every_way


class UserFunction:
    """`fun` or an event, with the arguments and shapes that SciPy would give it."""

    def __init__(
        self, name: str, function: Any, args: Sequence[Any], vectorized: bool = False
    ) -> None:
        if not callable(function):
            raise InputError(f"{name}={function!r}: expected a function of t and y.")
        self.name, self.calls = name, 0
        self._function = getattr(function, "py_func", function)  # Numba keeps the original there
        self._args, self._vectorized = args, vectorized

    def __call__(self, t: float, y: np.ndarray) -> np.ndarray:
        """A real call, which gives a flat array."""
        self.calls += 1
        return np.array(self._call(float(t), y.copy())).ravel()

    def trace(self, size: int, is_complex: bool) -> list[Term]:
        """The function's values as terms in t and y[0], y[1], ... Raises `InputError`."""
        state = [variable(f"y[{i}]", is_complex=is_complex, on_state=True) for i in range(size)]
        namespaces, cells = _surroundings([self._function, *self._args])
        while True:
            try:
                with standing_in(namespaces.values(), cells), np.errstate(all="ignore"):
                    return every_way(functools.partial(self._once, state))
            except Exception as error:
                stack = getattr(error, "stack", ()) or traceback.walk_tb(error.__traceback__)
                # It may have failed in another module, which also imports `sin` by name.
                frames = [f for f in stack if is_users(f[0].f_globals)]
                found = {id(frame.f_globals): frame.f_globals for frame, _ in frames}
                if found.keys() <= namespaces.keys():
                    raise InputError(self._refusal(error, frames)) from None
                namespaces |= found

    def _call(self, t: Any, y: np.ndarray) -> Any:
        return self._function(t, y[:, None] if self._vectorized else y, *self._args)

    def _once(self, state: list[Term], way: Way) -> list[Term]:
        token = CALL.set(call := Call(sys._getframe(), way))
        try:
            values = self._call(Scalar(variable("t")), traced(objects(list(map(Scalar, state)))))
        except Exception as error:
            raise (call.refusal or error) from None
        finally:
            CALL.reset(token)
        if call.refusal:
            raise call.refusal
        items = (objects(item).item() for item in objects(values).flat)
        return [as_number(item.term if isinstance(item, Scalar) else item) for item in items]

    def _refusal(self, error: Exception, frames: list[tuple[FrameType, int]]) -> str:
        reason = str(error)
        if isinstance(error, IndexError) and reason.startswith("arrays used as indices"):
            reason = (
                "it indexes an array of plain numbers by one that was made inside the function. "
                "For a mask write np.where(condition, a, b); give other indices dtype=int."
            )
        elif not isinstance(error, UntraceableError):
            reason = (
                f"it fails on symbolic values ({type(error).__name__}: {error}). Write it with "
                "arithmetic and NumPy's elementary functions."
            )
        if not frames:
            return f"{self.name} can't be traced: {reason}"
        frame, number = frames[-1]
        path = frame.f_code.co_filename
        line = linecache.getline(path, number, frame.f_globals).strip()
        where_ = f"{path}, line {number}" + (f" (`{line}`)" if line else "")
        return f"{self.name} can't be traced at {where_}: {reason}"


def _surroundings(pending: list[Any]) -> tuple[dict[int, dict[str, Any]], list[CellType]]:
    """The globals, by identity, and the closures' cells of some functions and those they hold."""
    namespaces: dict[int, dict[str, Any]] = {}
    cells: list[CellType] = []
    seen: set[Callable[..., Any]] = set()
    while pending:
        function = pending.pop()
        if isinstance(function, functools.partial):
            pending += [function.func, *function.args, *function.keywords.values()]
        elif isinstance(function, MethodType):
            pending.append(function.__func__)
        elif isinstance(function, FunctionType) and function not in seen:
            seen.add(function)
            if is_users(function.__globals__):
                namespaces[id(function.__globals__)] = function.__globals__
                for cell in function.__closure__ or ():
                    with suppress(ValueError):  # an empty one
                        pending.append(cell.cell_contents)
                        cells.append(cell)
    return namespaces, cells
