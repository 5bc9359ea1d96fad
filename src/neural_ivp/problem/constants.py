"""The values of a problem's numbers, any of which may be a formula of the parameters."""

import cmath
import re
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from neural_ivp._errors import InputError, suggest
from neural_ivp._text import plain, quote
from neural_ivp.expressions.calculus import derivatives
from neural_ivp.expressions.complex_pairs import Pair
from neural_ivp.expressions.formulas import Scope, pair_of_symbols
from neural_ivp.expressions.graph import ONE, Node, Variable, evaluate
from neural_ivp.expressions.syntax import NUMBER

Direction = tuple[tuple[Variable, Node], ...]
"""The rate of each symbol that changes."""

_ADVICE = "Only numbers and parameters can appear here: add it under parameters."
_COMPLEX_NUMBER = re.compile(rf"\(?[+-]?(?:{NUMBER} ?[+-] ?)?{NUMBER}[jJ]\)?")


class Constants:
    """The parameters, worked out, and the means to work out formulas of them."""

    def __init__(self, parameters: Mapping[str, float | str]) -> None:
        self._formulas = {name: v for name, v in parameters.items() if isinstance(v, str)}
        numbers = {name: Pair.of(v) for name, v in parameters.items() if not isinstance(v, str)}
        self._scope = Scope(numbers, "parameters", self._formulas, _ADVICE)
        self.parameters = {
            name: _finite(f"parameters.{name}", entry, self._scope.values[name])
            for name, entry in parameters.items()
        }

    def value(self, key: str, entry: float | str) -> float | complex:
        if isinstance(entry, str):
            return _finite(key, entry, self._scope.expression(key, entry))
        return entry

    def real(self, key: str, entry: float | str) -> float:
        value = self.value(key, entry)
        if value.imag:
            raise InputError(f"{key}: {quote(entry)} is complex. Give a real number.")
        return value.real

    def directions(self, names: Sequence[str]) -> tuple[Direction, ...]:
        """How all parameters move with each named one, while the other named ones stay."""
        parts = by_part(self.parameters)
        known = {p.name + "_im" * p.imaginary: p for p in parts}
        known = {f"{p.name}_re": known[p.name] for p in parts if p.imaginary} | known
        for name in names:
            if name not in known:
                raise InputError(f"{name} is not a parameter. {suggest(name, known)}")
        named = {known[name].name for name in names}
        followers = {}
        for name in self._scope.values:  # each after those that it uses
            if name in self._formulas and name not in named:
                value = self._symbolic.expression(f"parameters.{name}", self._formulas[name])
                followers[Variable("parameter", name)] = value.re
                followers[Variable("parameter", name, imaginary=True)] = value.im
        directions = []
        for name in names:
            rates = {known[name]: ONE}
            for follower, definition in followers.items():
                rates[follower] = derivatives([definition], rates)[0]
            directions.append(tuple(rates.items()))
        return tuple(directions)

    def rates(self, entries: Sequence[float | str], names: Sequence[str]) -> NDArray[np.complex128]:
        """The derivatives of numbers or formulas by the named parameters: (entries, names)."""
        rates = np.zeros((len(entries), len(names)), complex)
        for row, entry in enumerate(entries):
            if isinstance(entry, str):
                value = self._symbolic.expression("", entry)
                for column, direction in enumerate(self.directions(names)):
                    nodes = derivatives([value.re, value.im], dict(direction))
                    rates[row, column] = complex(*evaluate(nodes, by_part(self.parameters)))
        return rates

    @cached_property
    def _symbolic(self) -> Scope:
        """Reads a formula in terms of the parameters, not their values."""
        symbols = {
            name: pair_of_symbols("parameter", name, isinstance(value, complex))
            for name, value in self.parameters.items()
        }
        return Scope(symbols, "parameters", {}, _ADVICE)


def by_part(parameters: Mapping[str, float | complex]) -> dict[Variable, float]:
    """The value of each symbol that stands for a parameter, or a part of a complex one."""
    parts = {Variable("parameter", name): value.real for name, value in parameters.items()}
    for name, value in parameters.items():
        if isinstance(value, complex):
            parts[Variable("parameter", name, imaginary=True)] = value.imag
    return parts


def _finite(key: str, entry: float | str, pair: Pair) -> float | complex:
    value = complex(pair.re.value, pair.im.value)
    if not cmath.isfinite(value):
        raise InputError(
            f"{key}: {quote(entry)} is not finite. Look for a division by zero, an overflow, or "
            "the root or logarithm of a negative number (the imaginary unit is 1j)."
        )
    # Writing 1+0j is the way to ask for complex arithmetic on a value that is real.
    written_complex = isinstance(entry, str) and _COMPLEX_NUMBER.fullmatch(plain(entry))
    return value if value.imag or written_complex else value.real
