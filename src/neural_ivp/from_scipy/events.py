"""SciPy's event functions as a problem's `events`."""

import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from neural_ivp._errors import InputError
from neural_ivp.expressions.syntax import NUMBER
from neural_ivp.from_scipy.tracing import UserFunction

_NUDGE = 1e-6  # of the interval; a step this long shows which way an event's function leaves zero


@dataclass(frozen=True)
class Event:
    """A zero of `function`, crossed in `direction`. The `limit`-th one ends the run, unless 0."""

    name: str
    function: UserFunction
    direction: int
    limit: int
    at_start: bool  # SciPy, unlike a problem file, counts a zero at the initial time

    @property
    def level(self) -> str:
        """The `let` name of its function."""
        return f"{self.name}_level"

    def add_to(self, document: dict[str, Any], formula: str) -> None:
        document["let"][self.level] = formula
        if re.fullmatch(f"-?{NUMBER}", formula):  # a constant crosses nothing
            return
        entry: dict[str, Any] = {}
        remaining = self.limit - self.at_start
        if remaining == 1:
            entry["stop"] = True
        elif remaining > 1:  # a coordinate counts the zeros
            count = f"{self.name}_count"
            document["equations"].append(f"{count}' = 0")
            document["initial"][count] = 0
            entry["set"] = {count: f"{count} + 1"}
        for name, comparison in self._parts.items():
            document["events"][name] = {"when": f"{self.level} {comparison} 0", **entry}
        if remaining > 1:
            last = {"when": f"{count} == {remaining}", "stop": True}
            document["events"][f"{self.name}_last"] = last

    def times(self, fired: Mapping[str, np.ndarray], forwards: bool) -> list[float]:
        """Its zeros after the start, in the order of travel."""
        found = {float(t) for name in self._parts for t in fired.get(name, ())}
        return sorted(found, reverse=not forwards)

    @property
    def _parts(self) -> dict[str, str]:
        """The problem's events. SciPy counts a step to zero, and a jump across it, as a zero."""
        rising = {f"{self.name}_rises": ">="} if self.direction >= 0 else {}
        return rising | ({f"{self.name}_falls": "<="} if self.direction <= 0 else {})


def read_events(
    events: Any, args: Sequence[Any], fun: UserFunction, span: tuple[float, float], y0: np.ndarray
) -> list[Event]:
    listed = list(events) if isinstance(events, Sequence | np.ndarray) else [events]
    read = []
    for index, given in enumerate(listed):
        function = UserFunction(f"events[{index}]", given, args)
        terminal = getattr(given, "terminal", None) or 0
        direction = getattr(given, "direction", 0)
        if not isinstance(terminal, numbers.Real | np.bool_) or terminal < 0 or terminal % 1:
            raise InputError(
                f"{function.name}.terminal={terminal!r}: expected a bool or a positive integer."
            )
        if not isinstance(direction, numbers.Real):
            raise InputError(f"{function.name}.direction={direction!r}: expected -1, 0 or 1.")
        value = function(span[0], y0)
        if value.size != 1 or value.dtype.kind not in "fiu":
            raise InputError(
                f"{function.name} returned {value}. An event must return one real number, which "
                "passes through zero at the event, as y[0] - 1 does."
            )
        sign = int(np.sign(float(direction)))
        at_start = value[0] == 0 and sign * _just_after(function, fun, span, y0) >= 0
        read.append(Event(f"event{index}", function, sign, int(float(terminal)), bool(at_start)))
    return read


def _just_after(
    function: UserFunction, fun: UserFunction, span: tuple[float, float], y0: np.ndarray
) -> float:
    """The event's function a moment after the start, to second order."""
    start, length = span[0], span[1] - span[0]
    step = _NUDGE * (length if np.isfinite(length) else np.sign(length))
    rate = fun(start + step / 2, y0 + step / 2 * fun(start, y0))
    return float(function(start + step, y0 + step * rate)[0])
