"""A problem with its truth, and the same problem in other units and on another clock."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from trust.draw import Draw
from trust.exact import Long, Values

Truth = Callable[[Values], Sequence[Values] | Values]
"""From times to the coordinates' values, which are NaN where the solution has ceased to exist."""

_NAME = re.compile(r"(?<![\w.])([A-Za-z]\w*)('?)")


@dataclass(frozen=True)
class Model:
    """A problem in units of order one, which starts at t = 0.

    Attributes:
        forces: Each coordinate's highest derivative. It is the second if `initial` has the first.
        features: Times at which to look closely, such as those of a pulse.
        jumps: Times at which a coordinate jumps.
        stop: The time at which an event ends the run.
        sensitivities: The true derivatives of the coordinates, by the name of a parameter.
        keys: Other keys of the problem, with no units.
        origin: Where t = 0 must be put, if that is not left to chance.
        natural: Whether the units and the direction of time must stay as they are.
        refit: For a fit, the truth at given fitted values.
        chi_square: For a fit, that of the values which made the data.
    """

    forces: Mapping[str, str]
    initial: Mapping[str, float | complex | str]
    span: float
    truth: Truth
    features: Sequence[float] | Values = ()
    jumps: Sequence[float] | Values = ()
    stop: float | None = None
    events: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    lagrangian: str | None = None
    final: Mapping[str, float] = field(default_factory=dict)
    sensitivities: Mapping[str, Truth] = field(default_factory=dict)
    keys: Mapping[str, Any] = field(default_factory=dict)
    origin: float | None = None
    natural: bool = False
    refit: Callable[[Mapping[str, float]], Truth] | None = None
    chi_square: float | None = None


@dataclass(frozen=True)
class Case:
    """A model as the solver gets it. The units are powers of two, so that they round nothing."""

    model: Model
    parameters: Mapping[str, float | str]
    units: Mapping[str, float]
    tick: float = 1.0  # the unit of time; negative if the problem is solved backwards
    origin: float = 0.0

    @classmethod
    def of(cls, model: Model, draw: Draw) -> "Case":
        names = [name for name in model.initial if not name.endswith("'")]
        units, tick, origin = dict.fromkeys(names, 1.0), 1.0, model.origin or 0.0
        if not model.natural:
            if draw.chance(0.5):
                units = {name: 2.0 ** draw.whole(-100, 100) for name in names}
                tick = 2.0 ** draw.whole(-40, 40)
            if model.origin is None and draw.chance(0.2):
                origin = draw.whole(-20, 20)
            if not model.final and draw.chance(0.1):
                tick = -tick
        return cls(model, draw.parameters, units, tick, origin * abs(tick))

    def clock(self, t: Any) -> Any:
        """The problem's time at a time of the model."""
        return self.origin + self.tick * t

    def elapsed(self, t: Any) -> Values:
        """The model's time at a time of the problem."""
        return np.asarray((np.asarray(t, Long) - self.origin) / self.tick)

    @property
    def problem(self) -> dict[str, Any]:
        model = self.model
        problem: dict[str, Any] = {}
        if model.lagrangian:
            problem["lagrangian"] = self._formula(model.lagrangian)
        else:
            highest = {x: x + "'" * (1 + (f"{x}'" in model.initial)) for x in model.forces}
            problem["equations"] = [
                f"{highest[x]} = {self._value(highest[x], force)}"
                for x, force in model.forces.items()
            ]
        optional = {
            "initial": self._values(model.initial),
            "final": self._values(model.final),
            "time": [self.clock(0.0), self.clock(model.span)],
            "parameters": dict(self.parameters),
            "events": {name: self._event(event) for name, event in model.events.items()},
        }
        return problem | {key: value for key, value in optional.items() if value} | dict(model.keys)

    def _event(self, event: Mapping[str, Any]) -> dict[str, Any]:
        convert: dict[str, Callable[[Any], Any]] = {
            "when": self._formula,
            "set": self._values,
            "at": lambda times: sorted(self.clock(float(t)) for t in times),
            "stop": bool,
        }
        return {key: convert[key](value) for key, value in event.items()}

    def _unit(self, name: str) -> float:
        return self.units[name.rstrip("'")] / self.tick ** name.count("'")

    def _values(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: self._value(name, value) for name, value in values.items()}

    def _value(self, name: str, value: Any) -> Any:
        unit = self._unit(name)
        if not isinstance(value, str):
            return value * unit
        return self._formula(value) if unit == 1 else f"{unit!r}*({self._formula(value)})"

    def _formula(self, text: str) -> str:
        def convert(match: re.Match[str]) -> str:
            name = match[0]
            if name == "t":
                name, unit = f"(t - {self.origin!r})" if self.origin else "t", self.tick
            else:
                unit = self._unit(name) if match[1] in self.units else 1
            return name if unit == 1 else f"({name}/{unit!r})"

        return _NAME.sub(convert, text)
