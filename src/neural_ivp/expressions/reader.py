"""The meaning of a formula: a syntax tree and the names in scope to expressions."""

from __future__ import annotations

import ast
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from neural_ivp import _limits as limits
from neural_ivp._errors import InputError
from neural_ivp.expressions import arrays, hints
from neural_ivp.expressions.array_functions import ARRAY_FUNCTIONS
from neural_ivp.expressions.arrays import Value
from neural_ivp.expressions.complex_pairs import Pair
from neural_ivp.expressions.conditions import choose, truth
from neural_ivp.expressions.functions import FUNCTIONS, Function
from neural_ivp.expressions.graph import ONE, TIME, symbol
from neural_ivp.expressions.substitution import evaluate
from neural_ivp.expressions.syntax import Formula, Words, split_derivative

if TYPE_CHECKING:
    from neural_ivp.expressions.formulas import Scope

CALLABLE = (*FUNCTIONS, *ARRAY_FUNCTIONS, "where")
_COUNTS = ("no", "one", "two", "three")


def _power(base: Pair, exponent: Pair) -> Pair:
    if abs(exponent.re.constant or 0) > limits.POWER:
        raise InputError(f"a power may be {limits.POWER} at most. Write exp(n*log(x)).")
    return base**exponent


def _apply(name: str, function: Function, *args: Pair) -> Pair:
    if not (function.takes_complex or all(arg.is_real for arg in args)):
        raise InputError(f"{name} takes real values only. Give it re, im or abs of this one.")
    return function.build(*args)


_ARITHMETIC: dict[type, Callable[[Pair, Pair], Pair]] = {
    ast.Add: Pair.__add__,
    ast.Sub: Pair.__sub__,
    ast.Mult: Pair.__mul__,
    ast.Div: Pair.__truediv__,
    ast.Pow: _power,
    ast.Mod: lambda a, b: _apply("%", FUNCTIONS["mod"], a, b),
    ast.FloorDiv: lambda a, b: _apply("//", FUNCTIONS["floor"], a / b),
}


class Reader:
    """Turns the trees of one formula into expressions."""

    def __init__(self, scope: Scope, words: Words) -> None:
        self._scope, self._words = scope, words
        self._numbers = {key: Pair.of(w) for key, w in words.items() if not isinstance(w, str)}
        self._looping: dict[str, Value] = {}  # the present value of each loop's name
        self._repeats = 1  # how often the open loops will come here

    def formula(self, formula: Formula) -> Value:
        """The value; for an equation, left - right."""
        left, *right = formula.sides
        tree = ast.BinOp(left, ast.Sub(), right[0]) if right else left
        return self.value(ast.ListComp(tree, formula.loops) if formula.loops else tree)

    def value(self, tree: ast.expr) -> Value:
        match tree:
            case ast.Name(id=key):
                if key in self._numbers:
                    return self._numbers[key]
                word = str(self._words[key])
                return self._looping[word] if word in self._looping else self._scope.look_up(word)
            case ast.BinOp():
                return self._arithmetic(tree)
            case ast.Subscript():
                parts = tree.slice.elts if isinstance(tree.slice, ast.Tuple) else [tree.slice]
                return arrays.take(self.value(tree.value), tuple(map(self._index, parts)))
            case ast.UnaryOp(op=ast.USub()):
                return self._each(Pair.__neg__, self.value(tree.operand))
            case ast.UnaryOp(op=ast.UAdd()):
                return self.value(tree.operand)
            case ast.Call(func=ast.Name(id=key)):
                return self._counted(self._call(str(self._words[key]), tree))
            case ast.Attribute(attr="T"):
                value = self.value(tree.value)
                return value if isinstance(value, Pair) else value.T
            case ast.Attribute():
                return self._scope.differentiate(self.value(tree.value), 1, self._name(tree))
            case ast.List():
                return self._stack(item for part in tree.elts for item in self._unpack(part))
            case ast.ListComp() | ast.GeneratorExp():
                return self._stack(self.value(tree.elt) for _ in self._loop(tree.generators))
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp():
                raise InputError("a condition is not a number. Write where(condition, 1, 0).")
        raise InputError("a comma or a * is out of place. Write an array as a list, like [1, *u].")

    def _name(self, tree: ast.expr) -> str:
        """The name that is indexed or called."""
        while isinstance(tree, ast.Subscript | ast.Attribute):
            tree = tree.value
        word = self._words[tree.id] if isinstance(tree, ast.Name) else "this"
        return split_derivative(str(word), self._scope)[0]

    def _counted(self, value: Value) -> Value:
        self._scope.spend(1 if isinstance(value, Pair) else value.size, self._repeats)
        return value

    def _each(self, function: Callable[..., Pair], *values: Value) -> Value:
        return self._counted(arrays.each(function, *values))

    def _arithmetic(self, tree: ast.expr) -> Value:
        # A long sum leans left, deeper than Python will recurse.
        steps = []
        while isinstance(tree, ast.BinOp):
            steps.append(tree)
            tree = tree.left
        result = self.value(tree)
        for step in reversed(steps):
            operand = self.value(step.right)
            if isinstance(step.op, ast.MatMult):
                result = arrays.matrix_product(result, operand)
                terms = np.asarray(result).size * len(np.asarray(operand))
                self._scope.spend(terms, self._repeats)
            else:
                result = self._each(_ARITHMETIC[type(step.op)], result, operand)
        return result

    def _stack(self, items: Iterator[Value]) -> Value:
        kept, size = [], 0
        for item in items:
            kept.append(item)
            size += 1 if isinstance(item, Pair) else max(item.size, 1)
            if size > limits.ELEMENTS:
                arrays.check_size([size])
        return self._counted(arrays.stack(kept))

    def _unpack(self, tree: ast.expr) -> Sequence[Value]:
        return self._items(tree.value) if isinstance(tree, ast.Starred) else [self.value(tree)]

    def _items(self, tree: ast.expr) -> Sequence[Value]:
        value = self.value(tree)
        if isinstance(value, Pair):
            raise InputError("a single value has no items. Give an array, such as range(3).")
        return list(value)

    def _loop(self, loops: Sequence[ast.comprehension]) -> Iterator[None]:
        """Yield once for each turn, with the loops' names set."""
        if not loops:
            yield
            return
        loop, outer = loops[0], (self._looping, self._repeats)
        name = self._words[loop.target.id] if isinstance(loop.target, ast.Name) else None
        if not isinstance(name, str) or "'" in name:
            raise InputError("for takes one name. Write, say, for i in range(3).")
        items = self._items(loop.iter)
        self._looping, self._repeats = dict(self._looping), self._repeats * len(items)
        if self._repeats > limits.ELEMENTS:
            raise InputError(
                f"its loops would turn more than the {limits.ELEMENTS} times allowed. Use slices."
            )
        for item in items:
            self._looping[name] = item
            if all(self._whole(truth(test, self.value)) for test in loop.ifs):
                yield from self._loop(loops[1:])
        self._looping, self._repeats = outer

    def _index(self, tree: ast.expr) -> Any:
        if isinstance(tree, ast.Slice):
            ends = (tree.lower, tree.upper, tree.step)
            return slice(*(end and self._whole(self.value(end)) for end in ends))
        if isinstance(tree, ast.Name) and self._words[tree.id] == "None" not in self._scope:
            return None
        value = self.value(tree)
        return self._whole(value) if isinstance(value, Pair) else self._wholes(tree, value)

    def _constant(self, value: Pair) -> float:
        if value.is_real and value.re.constant is not None:
            return value.re.constant
        if value.is_real and value.re.static and self._scope.numbers is not None:
            return float(evaluate([value.re], self._scope.numbers)[0])
        raise InputError(
            "an index, a length or a loop's test must be a real constant. To choose by the state "
            "or the time, write where(condition, a, b)."
        )

    def _whole(self, value: Value) -> int:
        if not isinstance(value, Pair):
            raise InputError(f"one whole number is needed, not shape {value.shape}.")
        found = self._constant(value)
        # A length such as L/dx is whole only to rounding.
        if not (abs(found) < 1e15 and math.isclose(found, round(found), rel_tol=1e-12)):
            raise InputError(f"an index or a length must be a whole number, not {found:.15g}.")
        return round(found)

    def _wholes(self, tree: ast.expr, value: Value | None = None) -> NDArray[np.int_]:
        if isinstance(tree, ast.Tuple):
            tree = ast.List(tree.elts)
        value = self.value(tree) if value is None else value
        found = [self._whole(element) for element in arrays.elements(value)]
        return np.array(found, int).reshape(arrays.shape_of(value))

    def _call(self, name: str, call: ast.Call) -> Value:
        trees = list(call.args)
        for keyword in call.keywords:
            if (self._words.get(keyword.arg or ""), len(trees)) != ("axis", 1):
                raise InputError("= is out of place. To compare, write ==.")
            if name not in ("sum", "norm"):
                raise InputError(f"{name} takes no axis. Only sum and norm do.")
            trees.append(keyword.value)
        if name in self._scope.inputs:
            _check_count(name, len(trees), 1, 1)
            function = Function(lambda u: Pair(self._scope.inputs[name](u.re)), 1, False)
            return arrays.each(functools.partial(_apply, name, function), self.value(trees[0]))
        if name == "where":
            _check_count(name, len(trees), 3, 3)
            return self._where(*trees)
        if name in FUNCTIONS:
            return self._elementwise(name, [self.value(tree) for tree in trees])
        if name not in ARRAY_FUNCTIONS:
            raise InputError(f"{name} is not a function. {self._remedy(name, trees)}")
        build, kinds, optional = ARRAY_FUNCTIONS[name]
        if name == "norm" and len(call.args) > 1:  # NumPy would take it for the kind of norm
            raise InputError("norm is the Euclidean one, of one array. Write norm(r, axis=1).")
        if name == "sum" and [type(tree) for tree in trees] == [ast.GeneratorExp]:
            # As in Python, a loop's terms add up as wholes: a sum of vectors is a vector.
            return arrays.reduce(arrays.add_up, self.value(trees[0]), 0)
        _check_count(name, len(trees), len(kinds) - optional, len(kinds))
        read = {"v": self.value, "n": lambda n: self._whole(self.value(n)), "s": self._wholes}
        args = [read[kind](tree) for kind, tree in zip(kinds, trees, strict=False)]  # type: ignore[operator]
        if name != "len":
            self._scope.spend(sum(map(np.size, args)), self._repeats)
        return build(*args)

    def _elementwise(self, name: str, args: list[Value]) -> Value:
        function = FUNCTIONS[name]
        apply = functools.partial(_apply, name, function)
        if (
            function.arguments is None
            and len(args) == 1
            and len(each := arrays.elements(args[0])) > 1
        ):
            self._scope.spend(len(each), self._repeats)
            return apply(*each)
        fewest = function.arguments or 2
        _check_count(name, len(args), fewest, function.arguments and fewest + function.optional)
        if name in ("re", "im", "conj"):
            self._scope.taken_apart.update(z.re for z in arrays.elements(args[0]))
        return arrays.each(apply, *args)

    def _where(self, condition: ast.expr, yes: ast.expr, no: ast.expr) -> Value:
        if self._looping:
            # In a loop the branch that isn't chosen may have an index that is out of range.
            holds = truth(condition, self.value)
            if isinstance(holds, Pair) and holds.re.op == "number":
                return self.value(yes if holds.re is ONE else no)
        return choose(condition, self.value(yes), self.value(no), self.value)

    def _remedy(self, name: str, trees: list[ast.expr]) -> str:
        own = split_derivative(name, self._scope)[0]
        if own in self._scope.inputs:
            return f"To differentiate {own}, name {own}(...) under let, and put a prime on that."
        if own not in self._scope:
            return hints.for_function(name, [*CALLABLE, *self._scope.inputs])
        remedy = f"Write {name} alone for its value, or {name}*(...) for a product."
        varies = any(z.re.order >= 0 for z in arrays.elements(self._scope.look_up(own)))
        if varies and len(trees) == 1:
            when = arrays.elements(self.value(trees[0]))
            if any(z.re.timed and z.re is not symbol(TIME) for z in when):
                return hints.DELAY
        return remedy


def _check_count(name: str, given: int, fewest: int, most: int | None) -> None:
    if not fewest <= given <= (most or given):
        upto = " or more" if most is None else f" to {_COUNTS[most]}" * (most > fewest)
        count = f"{_COUNTS[fewest]}{upto} argument{'s' * (most != 1)}"
        raise InputError(f"{name} takes {count}, not {given}. Check the commas.")
