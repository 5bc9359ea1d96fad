"""The names that formulas may use, and the reading of formulas among them."""

import contextlib
import copy
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Self

from neural_ivp import _limits as limits
from neural_ivp._errors import InputError
from neural_ivp._text import look_alike, quote
from neural_ivp.expressions import arrays, hints
from neural_ivp.expressions.arrays import Shape, Value
from neural_ivp.expressions.calculus import time_derivatives
from neural_ivp.expressions.complex_pairs import Pair
from neural_ivp.expressions.conditions import Clause, read_clauses
from neural_ivp.expressions.graph import ZERO, Node, Variable, symbol, walk
from neural_ivp.expressions.reader import CALLABLE, Reader
from neural_ivp.expressions.syntax import Formula, parse, split_derivative

_CONSTANTS = dict.fromkeys(("pi", "π"), Pair.of(math.pi))


class _LocatedError(InputError):
    """An error that already names its key and quotes its formula."""


def pair_of_symbols(kind: str, name: str, is_complex: bool) -> Pair:
    real = symbol(Variable(kind, name))
    return Pair(real, symbol(Variable(kind, name, imaginary=True))) if is_complex else Pair(real)


def array_of_symbols(kind: str, name: str, shape: Shape, is_complex: bool) -> Value:
    """Each element is a symbol of its own, named like m[2]."""
    names = arrays.element_names(name, shape)
    return arrays.build((pair_of_symbols(kind, each, is_complex) for each in names), shape)


class Scope:
    """Names with values, and names that the formulas of one section define in any order."""

    def __init__(
        self,
        values: Mapping[str, Value],
        section: str,
        definitions: Mapping[str, str],
        advice: str,
        *,
        variable: str | None = None,
        inputs: Mapping[str, Callable[[Node], Node]] | None = None,
        numbers: Mapping[Variable, float] | None = None,
    ) -> None:
        """
        Args:
            advice: What to do about an unknown name.
            variable: The independent variable's name, if formulas may depend on one.
            inputs: The problem's own functions.
            numbers: The values of symbols, for where a formula needs a length or an index.
        """
        self.values = dict(values)
        self.variable, self.inputs, self.numbers = variable, inputs or {}, numbers
        # The values that appear alone inside re, im or conj.
        self.taken_apart: set[Node] = set()
        self._section, self._definitions, self._advice = section, definitions, advice
        self._names = dict.fromkeys([*values, *definitions])
        self._words: dict[str, Value] = {}
        self._open: list[str] = []
        self._operations = self._differentiated = 0
        self._has_parts = False
        for name in definitions:
            self._value_of(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def anew(self, *, with_parts: bool = False, advice: str | None = None) -> Self:
        """A copy with a new allowance of work. `with_parts` makes z_re and z_im the parts of z."""
        other = copy.copy(self)
        other._advice = advice or self._advice
        other._operations = other._differentiated = 0
        other._words, other._has_parts = {}, with_parts
        return other

    def value(self, key: str, text: str) -> Value:
        with self._reading(key, text) as formula:
            if len(formula.sides) != 1:
                raise InputError(
                    "this is a value, not an equation. Keep only what follows the = sign."
                )
            return Reader(self, formula.words).formula(formula)

    def expression(self, key: str, text: str) -> Pair:
        """A value that is not an array."""
        value = self.value(key, text)
        if not isinstance(value, Pair):
            raise _LocatedError(
                f"{key}: {quote(text)} has shape {value.shape}, but a single value is needed. "
                "Choose an element, or add them up with sum( )."
            )
        return value

    def equation(self, key: str, text: str) -> Value:
        """Return left - right."""
        with self._reading(key, text) as formula:
            if len(formula.sides) != 2:
                raise InputError("an equation has one = sign. Write it as left = right.")
            return Reader(self, formula.words).formula(formula)

    def clauses(self, key: str, text: str) -> list[Clause]:
        with self._reading(key, text) as formula:
            if len(formula.sides) != 1 or formula.loops:
                raise InputError("this must be one comparison. Write, say, y < 0, or y == 0.")
            return read_clauses(formula.sides[0], Reader(self, formula.words).value)

    @contextlib.contextmanager
    def _reading(self, key: str, text: str) -> Iterator[Formula]:
        try:
            yield parse(text)
        except _LocatedError:
            raise
        except InputError as error:
            cause = hints.for_notation(text, self, self.variable) or error
            raise _LocatedError(f"{key}: in {quote(text)}, {cause}") from None

    def spend(self, operations: int, repeats: int = 1) -> None:
        """Count work. Work that loops will repeat is refused before they do."""
        self._operations += operations
        if max(self._operations, operations * repeats) > limits.OPERATIONS:
            raise InputError(
                f"the formulas take over {limits.OPERATIONS} operations. Simplify the model, and "
                "name under let what a loop would work out again and again."
            )

    def look_up(self, word: str) -> Value:
        if word not in self._words:
            name, order = split_derivative(word, self)
            value = self._named(name, word)
            self._words[word] = self.differentiate(value, order, name) if order else value
        return self._words[word]

    def differentiate(self, value: Value, order: int, name: str) -> Value:
        """`name` is that of the value, or of the array that it comes from."""
        parts = [part for z in arrays.elements(value) for part in (z.re, z.im)]
        is_let = self._section == "let" and name in self._definitions
        if all(part.static for part in parts) and not is_let:
            raise InputError(
                f"{name} is a constant, whose derivative is 0. If it varies, move it to initial."
            )
        for _ in range(order):
            parts = time_derivatives(parts)
            if order > limits.ORDER or any(part.order > limits.ORDER for part in parts):
                raise InputError(
                    f"derivatives go up to order {limits.ORDER}. Give a lower one its own name "
                    "and equation."
                )
            # Counted over all formulas, since each derivative can multiply the size of the last.
            size = len(walk(part for part in parts if part is not ZERO))
            self.spend(size)
            self._differentiated += max(size - 50 * len(parts), 0)
            if self._differentiated > limits.DERIVATIVE_OPERATIONS:
                raise InputError(
                    f"the derivatives take over {limits.DERIVATIVE_OPERATIONS} operations. "
                    "Simplify the model."
                )
        return arrays.build(map(Pair, parts[::2], parts[1::2]), arrays.shape_of(value))

    def _named(self, name: str, word: str) -> Value:
        if name in self:
            return self._value_of(name)
        twins = [known for known in self._names if look_alike(known) == look_alike(name)]
        if len(twins) == 1:
            return self._value_of(twins[0])
        if word in _CONSTANTS:
            return _CONSTANTS[word]
        if self._has_parts and name.endswith(("_re", "_im")) and name[:-3] in self:
            return arrays.each(lambda z: Pair(getattr(z, name[-2:])), self._value_of(name[:-3]))
        functions = {*CALLABLE, *self.inputs}
        remedy = hints.for_name(name, self._names, functions, self.variable, self._advice)
        raise InputError(f"{name} is unknown. {remedy}")

    def _value_of(self, name: str) -> Value:
        if name not in self.values:
            if name in self._open:
                circle = " -> ".join([*self._open[self._open.index(name) :], name])
                raise InputError(f"{name} is defined by itself ({circle}). Break the circle.")
            self._open.append(name)
            self.values[name] = self.value(f"{self._section}.{name}", self._definitions[name])
            self._open.pop()
        return self.values[name]
