"""SciPy's arguments, checked."""

import math
import numbers
import warnings
from typing import Any

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp._errors import InputError, suggest

_METHODS = ("RK23", "RK45", "DOP853", "Radau", "BDF", "LSODA")
# These steer a classical integrator, and have nothing to steer here.
_UNUSED = ("atol", "jac", "jac_sparsity", "lband", "uband", "first_step", "min_step")


def interval(t_span: Any) -> tuple[float, float]:
    try:
        start, end = map(float, t_span)
    except (TypeError, ValueError):
        start = end = math.nan
    if not math.isfinite(start) or math.isnan(end):
        raise InputError(f"t_span={t_span!r}: expected two times, such as (0, 10).")
    return start, end


def initial_state(y0: Any) -> np.ndarray:
    try:
        state = np.asarray(y0)
        state = state.astype(complex if np.iscomplexobj(state) else float)
    except (TypeError, ValueError):
        raise InputError(f"y0={y0!r}: expected a list or an array of numbers.") from None
    if state.ndim != 1:
        raise InputError(
            f"y0 must be 1-dimensional, but has shape {state.shape}. Use np.ravel(y0)."
        )
    if not np.isfinite(state).all():
        raise InputError("y0 has a value that is NaN or infinite. Give finite ones.")
    return state


def output_times(t_eval: Any, start: float, end: float) -> Array:
    try:
        times = np.asarray(t_eval, dtype=float)
    except (TypeError, ValueError):
        raise InputError("t_eval: expected a list or an array of times.") from None
    if times.ndim != 1:
        raise InputError(f"t_eval must be 1-dimensional, but has shape {times.shape}.")
    if not ((min(start, end) <= times) & (times <= max(start, end))).all():
        raise InputError(f"t_eval has times that are not within t_span, ({start}, {end}).")
    if (np.diff(times) * np.sign(end - start) <= 0).any():
        raise InputError(f"t_eval is not sorted: its times must lead from {start} towards {end}.")
    return times


def extra_arguments(args: Any) -> tuple[Any, ...]:
    try:
        return () if args is None else tuple(args)
    except TypeError:
        raise InputError(f"args={args!r}: expected a tuple. Write args=({args!r},).") from None


def check_method(method: Any) -> None:
    if not isinstance(method, type) and method not in _METHODS:
        raise InputError(
            f"method={method!r}: SciPy has no such method. {suggest(method, _METHODS)}"
        )


def settings(options: dict[str, Any]) -> tuple[dict[str, Any], float]:
    """The options for `solve`, and the largest gap between the times that are returned."""
    own = {key: value for key, value in options.items() if key not in _UNUSED}
    max_step, rtol = own.pop("max_step", math.inf), own.pop("rtol", None)
    if not isinstance(max_step, numbers.Real) or not float(max_step) > 0:
        raise InputError(f"max_step={max_step!r}: expected a positive number.")
    if rtol is not None:
        if "tolerance" in own:
            raise InputError("rtol and tolerance are the same setting. Give one of them.")
        own["tolerance"] = _tolerance(rtol)
    return {"reference": "none"} | own, float(max_step)


def _tolerance(rtol: Any) -> float:
    values = np.ravel(rtol)
    if values.dtype.kind not in "fiu" or not len(values) or not (values >= 0).all():
        raise InputError(f"rtol={rtol!r}: expected a positive number.")
    least = 100 * float(np.finfo(float).eps)
    if values.min() < least:
        warnings.warn(f"rtol is too small for float64, so {least:.1e} is used.", stacklevel=4)
    return min(max(float(values.min()), least), 0.1)
