"""The problem that SciPy's arguments describe, and the proof that it is the user's function."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from neural_ivp import _limits as limits
from neural_ivp._arrays import Array
from neural_ivp._errors import InputError
from neural_ivp.from_scipy.events import Event
from neural_ivp.from_scipy.result import state_of
from neural_ivp.from_scipy.rolling import rolled
from neural_ivp.from_scipy.terms import write
from neural_ivp.from_scipy.tracing import UserFunction
from neural_ivp.problem import Problem, read_problem

_NUDGE = 1e-12  # a relative change of t and y that moves a value by more than its rounding does


class TracedProblem:
    """The state `y` comes first among the problem's coordinates; any others count events."""

    def __init__(
        self, fun: UserFunction, events: Sequence[Event], span: tuple[float, float], y0: np.ndarray
    ) -> None:
        self._fun, self._events, self._y0 = fun, events, y0
        self._is_complex = np.iscomplexobj(y0)
        self.problem: Problem = read_problem(self._document(span), "solve_ivp")
        parts = ("y_re", "y_im") if self._is_complex else ("y",)
        self.rows = np.array([list(self.problem.arrays[part][1]) for part in parts])
        self.check(np.array(span[:1]), np.array(self.problem.initial)[:, None])

    def state(self, coordinates: Array) -> np.ndarray:
        """SciPy's y from the problem's real coordinates: (len(y0), times)."""
        return state_of(coordinates, self.rows)

    @np.errstate(all="ignore")
    def check(self, times: Array, states: Array) -> None:
        """Raise `InputError` unless the formulas give what real calls give at these points."""
        dynamics = self.problem.dynamics
        rounding = np.abs(self.state(dynamics.rounding(times, states)))
        self._compare(
            self._fun, lambda t, y: self.state(dynamics.force(t, y)), times, states, rounding
        )
        for event in self._events:
            level = self.problem.formula(event.level)
            self._compare(event.function, level, times, states, 0.0)

    def _compare(
        self, function: UserFunction, formula: Any, times: Array, states: Array, rounding: Any
    ) -> None:
        ys = self.state(states).T
        real = np.array([function(t, y) for t, y in zip(times, ys, strict=True)]).T
        ours = np.atleast_2d(formula(times, states))
        allowed = 100 * rounding + _NUDGE * np.abs(ours)
        for nudges in _NUDGE * np.random.default_rng(0).uniform(-1, 1, (4, len(states) + 1, 1)):
            moved = formula(times * (1 + nudges[0]), states * (1 + nudges[1:]))
            allowed = np.fmax(allowed, np.abs(moved - ours))
        agree = (np.abs(real - ours) <= allowed) | ~(np.isfinite(real) | np.isfinite(ours))
        if not agree.all():
            point, row = np.argwhere(~agree.T)[0]
            given = np.broadcast_to(real, ours.shape)[row, point]
            if np.isnan(given):
                raise InputError(
                    f"{function.name} returned NaN at t = {times[point]:.8g}. If an interpolant "
                    "has no value there, give it a fill_value or extrapolate=True."
                )
            raise InputError(
                f"{function.name} can't be traced: at t = {times[point]:.8g} its value {row} is "
                f"{given:.15g}, but its trace gives {ours[row, point]:.15g}. It must depend on "
                "t, y and args alone, in float64: take out random numbers, anything kept from "
                "call to call, and tests of a value's type."
            )

    def _document(self, span: tuple[float, float]) -> dict[str, Any]:
        size = len(self._y0)
        if size * (1 + self._is_complex) > limits.COORDINATES:
            raise InputError(
                f"y0 has more than the {limits.COORDINATES} real components that are allowed. Use "
                "SciPy for a system of this size."
            )
        first = self._fun(span[0], self._y0)
        if first.size not in (1, size) or first.dtype.kind not in "fiuc":
            got = f"{first.size} values" if first.dtype.kind in "fiuc" else "no numbers"
            raise InputError(f"fun returned {got}, but y0 has {size}. Return dy/dt for each.")
        if first.dtype.kind == "c" and not self._is_complex:
            raise InputError(
                "fun returned complex values, but y0 is real, so SciPy would drop their imaginary "
                "parts. Give np.array(y0, dtype=complex), or return the real parts."
            )
        rates = self._fun.trace(size, self._is_complex) * (size // first.size)
        if len(rates) != size:
            raise InputError("fun can't be traced: its number of values changes from call to call.")
        levels = [event.function.trace(size, self._is_complex)[0] for event in self._events]
        texts, let, inputs = write(rates + levels)
        equations, parameters = rolled([f"y[{i}]' = {texts[i]}" for i in range(size)])
        document: dict[str, Any] = {
            "equations": equations,
            "parameters": parameters,
            "let": let,
            "inputs": inputs,
            "initial": {"y": self._y0.tolist()},
            "time": list(span),
            "events": {},
        }
        for event, text in zip(self._events, texts[size:], strict=True):
            event.add_to(document, text)
        return {key: value for key, value in document.items() if value}
