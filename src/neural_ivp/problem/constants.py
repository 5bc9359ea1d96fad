"""The values of a problem's numbers, any of which may be a formula of the parameters."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from neural_ivp._errors import InputError, suggest
from neural_ivp._text import plain, quote
from neural_ivp.expressions import arrays
from neural_ivp.expressions.arrays import Shape, Value
from neural_ivp.expressions.calculus import derivatives
from neural_ivp.expressions.complex_pairs import Pair
from neural_ivp.expressions.formulas import Scope, array_of_symbols
from neural_ivp.expressions.graph import ONE, Node, Variable
from neural_ivp.expressions.precise import evaluate_precisely
from neural_ivp.expressions.substitution import evaluate
from neural_ivp.expressions.syntax import stem, suffixed
from neural_ivp.problem.entries import COMPLEX_NUMBER, Entry, as_formula, as_numbers

Direction = tuple[tuple[Variable, Node], ...]
"""The rate of each symbol that changes."""

_ADVICE = "Only numbers and parameters can appear here: add it under parameters."
_IMAGINARY_ZERO = re.compile(r"(?<![\w.])0\.?0*[jJ]\b")


class Element(NamedTuple):
    """One element of an entry that is an array, counted in row-major order."""

    entry: Entry
    position: int


class Constants:
    """The parameters, worked out, and the means to work out formulas of them.

    Attributes:
        shapes: Each parameter's.
        parameters: The value of each single parameter, and of each element, such as m[2].
    """

    def __init__(self, parameters: Mapping[str, Entry]) -> None:
        given = {name: as_numbers(entry) for name, entry in parameters.items()}
        self._numbers = {name: value for name, value in given.items() if value is not None}
        self._formulas = {n: as_formula(v) for n, v in parameters.items() if given[n] is None}
        self._expressions: dict[str | int, tuple[Entry, list[Pair]]] = {}
        self._values: dict[str, NDArray] = {}
        self.shapes: dict[str, Shape] = {}
        self.parameters: dict[str, float | complex] = {}
        for name, value in given.items():
            key = f"parameters.{name}"
            if value is None:
                value = _finite(key, self._formulas[name], self._scope.values[name])
            self.shapes[name] = value.shape
            names = arrays.element_names(name, value.shape)
            self.parameters.update(zip(names, value.ravel().tolist(), strict=True))

    def array(self, key: str, entry: Entry) -> NDArray:
        """Real or complex, with no dimensions for a single value."""
        if (numbers := as_numbers(entry)) is not None:
            return numbers
        text = as_formula(entry)
        if text not in self._values:
            self._values[text] = _finite(key, text, self._scope.anew().value(key, text))
        return self._values[text]

    def value(self, key: str, entry: Entry) -> float | complex:
        if isinstance(entry, float):
            return entry
        value = self.array(key, entry)
        if value.shape:
            raise InputError(
                f"{key}: {quote(entry)} has shape {value.shape}. Give a single number."
            )
        return value.item()

    def real(self, key: str, entry: Entry) -> float:
        value = self.value(key, entry)
        if value.imag:
            raise InputError(f"{key}: {quote(entry)} is complex. Give a real number.")
        return value.real

    def expression(self, entry: Entry | Element) -> Pair:
        """An entry in terms of the parameters' symbols. A single value stands for any element."""
        entry, position = entry if isinstance(entry, Element) else (entry, 0)
        if isinstance(entry, float) or (entry == "inf" and "inf" not in self.shapes):
            return Pair.of(float(entry))
        items = self._elements(entry)
        return items[position % len(items)]

    def directions(self, names: Sequence[str]) -> tuple[Direction, ...]:
        """How all parameters move with each named one, while the other named ones stay."""
        named = [self._symbol(name) for name in names]
        followers = self._followers({variable.name for variable in named})
        directions = []
        for variable in named:
            rates = {variable: ONE}
            for group in followers:
                rates.update(zip(group, derivatives(list(group.values()), rates), strict=True))
            directions.append(tuple(rates.items()))
        return tuple(directions)

    def rates(
        self, entries: Sequence[Entry | Element], names: Sequence[str]
    ) -> NDArray[np.complex128]:
        """The derivatives of numbers or formulas by the named parameters: (entries, names)."""
        rates = np.zeros((len(entries), len(names)), complex)
        parts = [part for z in map(self.expression, entries) for part in (z.re, z.im)]
        if any(part.op != "number" for part in parts):
            for column, direction in enumerate(self.directions(names)):
                found = evaluate(derivatives(parts, dict(direction)), self.parts)
                rates[:, column] = np.array(found, float).view(complex)
        return rates

    def follow(self, values: Mapping[Variable, Any]) -> dict[Variable, Any]:
        """Every symbol's value, when some have other values, which may be arrays."""
        result = self.parts | dict(values)
        for group in self._followers({variable.name for variable in values}):
            result.update(zip(group, evaluate_precisely([*group.values()], result), strict=True))
        return result

    @cached_property
    def parts(self) -> dict[Variable, Any]:
        return by_part(self.parameters)

    def _symbol(self, name: str) -> Variable:
        if name in self.parameters:
            return Variable("parameter", name)
        for part in ("_re", "_im"):
            whole = "".join(name.rsplit(part, 1))
            if isinstance(self.parameters.get(whole), complex):
                return Variable("parameter", whole, imaginary=part == "_im")
        known = (suffixed(p.name, "_im" * p.imaginary) for p in self.parts)
        raise InputError(f"{name} is not a parameter. {suggest(name, known)}")

    def _followers(self, held: Collection[str]) -> list[dict[Variable, Node]]:
        """The definitions of each parameter that is a formula, after those that it uses."""
        groups = []
        for name in self._scope.values if self._formulas else ():
            if name in self._formulas:
                names = arrays.element_names(name, self.shapes[name])
                group = {
                    Variable("parameter", element, imaginary): part
                    for element, z in zip(names, self._elements(self._formulas[name]), strict=True)
                    for imaginary, part in ((False, z.re), (True, z.im))
                    if element not in held and part.op != "number"
                }
                groups += [group] if group else []
        return groups

    def _elements(self, entry: Entry) -> list[Pair]:
        # A list is known by its identity, which stays its own since it is kept here.
        key = entry if isinstance(entry, str) else id(entry)
        if key not in self._expressions:
            numbers = as_numbers(entry)
            value = (
                self._symbolic.anew().value("", as_formula(entry))
                if numbers is None
                else arrays.of_numbers(numbers)
            )
            self._expressions[key] = entry, arrays.elements(value)
        return self._expressions[key][1]

    @cached_property
    def _scope(self) -> Scope:
        values = {name: arrays.of_numbers(value) for name, value in self._numbers.items()}
        return Scope(values, "parameters", self._formulas, _ADVICE)

    @cached_property
    def _symbolic(self) -> Scope:
        """Reads a formula in terms of the parameters, not their values."""
        split = complex_names(self.parameters)
        symbols = {
            name: array_of_symbols("parameter", name, shape, name in split)
            for name, shape in self.shapes.items()
        }
        return Scope(symbols, "parameters", {}, _ADVICE, numbers=self.parts)


def constants_of(parameters: Mapping[str, Entry]) -> Constants:
    """Shared between problems whose parameters are written alike, and have no lists."""
    plain = tuple(
        (name, entry) for name, entry in parameters.items() if not isinstance(entry, list)
    )
    return _shared(plain) if len(plain) == len(parameters) else Constants(parameters)


@lru_cache(maxsize=16)
def _shared(parameters: tuple[tuple[str, Entry], ...]) -> Constants:
    return Constants(dict(parameters))


def complex_names(parameters: Mapping[str, float | complex]) -> set[str]:
    return {stem(name) for name, value in parameters.items() if isinstance(value, complex)}


def by_part(parameters: Mapping[str, float | complex]) -> dict[Variable, float]:
    """The value of each symbol that stands for a parameter, or a part of a complex one."""
    parts = {Variable("parameter", name): value.real for name, value in parameters.items()}
    for name, value in parameters.items():
        if isinstance(value, complex):
            parts[Variable("parameter", name, imaginary=True)] = value.imag
    return parts


def _finite(key: str, text: str, value: Value) -> NDArray:
    parts = [part for z in arrays.elements(value) for part in (z.re, z.im)]
    found = np.array(evaluate_precisely(parts, {}), float).view(complex)
    if not np.isfinite(found).all():
        raise InputError(
            f"{key}: {quote(text)} is not finite. Look for a division by zero, an overflow, or "
            "the root or logarithm of a negative number (the imaginary unit is 1j)."
        )
    # Writing 1+0j is the way to ask for complex arithmetic on a value that is real.
    asks = COMPLEX_NUMBER.fullmatch if isinstance(value, Pair) else _IMAGINARY_ZERO.search
    found = found.reshape(arrays.shape_of(value))
    return found if found.imag.any() or asks(plain(text)) else found.real
