"""The values of a problem's numbers, any of which may be a formula of the parameters."""

import cmath
import re
from collections.abc import Mapping

from neural_ivp._errors import InputError
from neural_ivp.problem.complex_pairs import Pair
from neural_ivp.problem.formulas import Scope, pair_of_symbols
from neural_ivp.problem.graph import Node, Variable
from neural_ivp.problem.syntax import NUMBER
from neural_ivp.problem.text import plain, quote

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

    def definitions(self) -> dict[Variable, Node]:
        """The parameters that are formulas, in terms of the others, each after those it uses."""
        symbols = {
            name: pair_of_symbols("parameter", name, isinstance(value, complex))
            for name, value in self.parameters.items()
        }
        scope = Scope(symbols, "parameters", {}, _ADVICE)
        definitions = {}
        for name in self._scope.values:  # in the order in which they were worked out
            if name in self._formulas:
                value = scope.expression(f"parameters.{name}", self._formulas[name])
                definitions[Variable("parameter", name)] = value.re
                definitions[Variable("parameter", name, imaginary=True)] = value.im
        return definitions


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
