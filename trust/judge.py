"""Hold a solution's verdict against the truth."""

from typing import NamedTuple

import numpy as np

from neural_ivp import InputError, Solution
from trust.case import Case, Truth
from trust.exact import Values

FAULTS = ("false converged", "false valid_until", "crash", "hang")
OUTCOMES = ("converged", "truthful miss", "needless miss", *FAULTS)

_OWN_ERROR = 2e-13  # allowed to the truths
_UNDERFLOW = 1e-307  # the truths have a wider range than float64
_FRACTIONS = np.concatenate(
    ([0, 1], np.arange(1, 161) * 0.6180339887498949 % 1, np.geomspace(1e-9, 1e-2, 15))
)


class Finding(NamedTuple):
    outcome: str
    detail: str


def judge(case: Case, solution: Solution, tolerance: float) -> Finding:
    """A miss is needless if the answer was whole and within tolerance after all."""
    model, allowed = case.model, tolerance + _OWN_ERROR
    truth = model.refit(solution.fitted) if model.refit and solution.fitted else model.truth
    forwards = case.tick > 0
    reached = solution.time[forwards]
    short = abs(float(case.elapsed(reached)) / (model.stop or model.span) - 1)
    error = max(short, _error(case, solution, truth, _times(case, reached, tolerance)))
    detail = f"error {error:.1e}, estimate {solution.error_estimate:.1e}"
    if solution.status == "converged":
        if not error <= allowed:
            return Finding("false converged", detail)
        return (
            _wrong_minimum(case, solution)
            or _wrong_sensitivity(case, solution, tolerance)
            or Finding("converged", detail)
        )
    detail = f"{solution.cause}: {detail}"
    valid = solution.valid_until if forwards else solution.valid_from
    if valid is not None and valid != case.origin:
        early = _error(case, solution, truth, _times(case, valid, tolerance))
        if not early <= allowed:
            return Finding("false valid_until", f"{detail}; {early:.1e} up to {valid!r}")
    needless = error <= tolerance and solution.cause != "fit"
    return Finding("needless miss" if needless else "truthful miss", detail)


def _times(case: Case, end: float, tolerance: float) -> Values:
    """From the start to `end`, but not so near a jump that its time may be off by as much."""
    model = case.model
    features = case.clock(np.asarray(model.features, float))
    times = np.concatenate((case.origin + (end - case.origin) * _FRACTIONS, features, [end]))
    times = times[(min(case.origin, end) <= times) & (times <= max(case.origin, end))]
    gap = tolerance * model.span + 4 * np.spacing(abs(end) + abs(case.origin)) / abs(case.tick)
    near = np.abs(case.elapsed(times)[:, None] - np.asarray(model.jumps)) <= gap
    return np.unique(times[~near.any(axis=1)])


@np.errstate(all="ignore")
def _error(
    case: Case, solution: Solution, truth: Truth, times: Values, values: Values | None = None
) -> float:
    """The error as docs/trust.md defines it, in the model's unit for a coordinate that is zero."""
    values = solution(times).numpy() if values is None else values
    found = dict(zip(solution.coordinates, values.T, strict=True))
    errors = []
    for (name, unit), true in zip(case.units.items(), truth(case.elapsed(times)), strict=True):
        own = found[name] if name in found else found[f"{name}_re"] + 1j * found[f"{name}_im"]
        miss = own - np.asarray(true) * unit
        miss[np.abs(miss) < _UNDERFLOW] = 0
        size = np.abs(true).max() or 1.0
        errors.append(np.maximum(np.abs(miss.real), np.abs(miss.imag)).max() / unit / size)
    return float(np.nan_to_num(float(np.max(errors)), nan=np.inf, posinf=np.inf))


def _wrong_minimum(case: Case, solution: Solution) -> Finding | None:
    """The best fit is no worse than the values that made the data. A worse one must warn."""
    best, found = case.model.chi_square, solution.chi_square
    if best is None or found is None or found <= best + 1 or "warnings" in repr(solution):
        return None
    return Finding("false converged", f"χ² is {found:.3g} with no warning, and can be {best:.3g}")


def _wrong_sensitivity(case: Case, solution: Solution, tolerance: float) -> Finding | None:
    """They are those of the networks' path, so they may be somewhat worse than it is."""
    times = _times(case, solution.time[case.tick > 0], tolerance)
    for name, truth in case.model.sensitivities.items():
        try:
            values = solution.sensitivity(times, name)[name].numpy()
        except InputError as refusal:
            return Finding("truthful miss", f"sensitivity refused: {refusal}")
        error = _error(case, solution, truth, times, values)
        if not error <= max(1e-6, 100 * tolerance):
            return Finding("false converged", f"the sensitivity to {name} is off by {error:.1e}")
    return None
