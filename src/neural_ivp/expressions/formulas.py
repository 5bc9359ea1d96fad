"""The meaning of a formula: a syntax tree and the names in scope to an expression."""

import ast
import math
import operator
from collections.abc import Callable, Iterable, Mapping

from neural_ivp import _limits as limits
from neural_ivp._errors import InputError, suggest
from neural_ivp._text import look_alike, quote
from neural_ivp.expressions.calculus import time_derivative
from neural_ivp.expressions.complex_pairs import Pair
from neural_ivp.expressions.functions import FUNCTIONS
from neural_ivp.expressions.graph import Node, Variable, symbol, walk, where
from neural_ivp.expressions.syntax import parse, split_derivative

_ARITHMETIC: dict[type, Callable[[Pair, Pair], Pair]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_CONSTANTS = {"pi": Pair.of(math.pi), "π": Pair.of(math.pi)}
_HINTS = {
    "e": "For the exponential, write exp(x).",
    **dict.fromkeys(("i", "j", "I"), "The imaginary unit is 1j."),
    **dict.fromkeys(("d", "dt"), "Write a time derivative as x' or x_dot."),
    **dict.fromkeys(("nan", "NaN", "inf"), "Numbers must be finite."),
}
_FUNCTION_HINTS = {
    **dict.fromkeys(("heaviside", "step", "piecewise", "if"), "Write where(condition, a, b)."),
    **dict.fromkeys(("floor", "ceil", "mod"), "Write a square wave as sign(sin(t))."),
    **dict.fromkeys(("diff", "derivative"), "Write a time derivative as x' or x_dot."),
    "pow": "Write a power as a^b.",
}


class _LocatedError(InputError):
    """An error that already names its key and quotes its formula."""


def pair_of_symbols(kind: str, name: str, is_complex: bool) -> Pair:
    real = symbol(Variable(kind, name))
    return Pair(real, symbol(Variable(kind, name, imaginary=True))) if is_complex else Pair(real)


class Scope:
    """Names with values, and names that the formulas of one section define in any order."""

    def __init__(
        self, values: Mapping[str, Pair], section: str, definitions: Mapping[str, str], advice: str
    ) -> None:
        """`advice` says what to do about an unknown name."""
        self.values = dict(values)
        # The values that appear alone inside re, im or conj.
        self.taken_apart: set[Node] = set()
        self._section, self._definitions, self._advice = section, definitions, advice
        self._names = dict.fromkeys([*values, *definitions])
        self._open: list[str] = []
        self._differentiated = 0
        for name in definitions:
            self._value_of(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def expression(self, key: str, text: str) -> Pair:
        return self._read(key, text, sides=1)

    def equation(self, key: str, text: str) -> Pair:
        """Return left - right."""
        return self._read(key, text, sides=2)

    def _read(self, key: str, text: str, sides: int) -> Pair:
        try:
            formula = parse(text)
            if len(formula.sides) != sides:
                raise InputError(
                    "an equation has one = sign. Write it as left = right."
                    if sides == 2
                    else "this is a value, not an equation. Keep only what follows the = sign."
                )
            values = [_Reader(self, formula.words).value(side) for side in formula.sides]
            return values[0] - values[1] if sides == 2 else values[0]
        except _LocatedError:
            raise
        except InputError as error:
            raise _LocatedError(f"{key}: in {quote(text)}, {error}") from None

    def _value_of(self, name: str) -> Pair:
        if name not in self.values:
            if name in self._open:
                circle = " -> ".join([*self._open[self._open.index(name) :], name])
                raise InputError(f"{name} is defined by itself ({circle}). Break the circle.")
            self._open.append(name)
            self.values[name] = self.expression(f"{self._section}.{name}", self._definitions[name])
            self._open.pop()
        return self.values[name]

    def look_up(self, word: str) -> Pair:
        name, order = split_derivative(word, self)
        if name not in self:
            twins = [known for known in self._names if look_alike(known) == look_alike(name)]
            if len(twins) == 1:
                name = twins[0]
            elif word in _CONSTANTS:
                return _CONSTANTS[word]
            else:
                raise InputError(f"{name} is unknown. {self._remedy(name)}")
        value = self._value_of(name)
        if order and value.re.static and value.im.static and not self._is_let(name):
            raise InputError(
                f"{name} is a constant, so {word} is zero. If it varies, move it to initial."
            )
        for _ in range(order):
            value = Pair(time_derivative(value.re), time_derivative(value.im))
            if order > limits.ORDER or _highest_order([value.re, value.im]) > limits.ORDER:
                raise InputError(
                    f"derivatives go up to order {limits.ORDER}. Give a lower one its own name "
                    "and equation."
                )
            # Counted over all formulas, since each derivative can multiply the size of the last.
            self._differentiated += len(walk([value.re, value.im]))
            if self._differentiated > limits.OPERATIONS:
                raise InputError(
                    f"the derivatives take over {limits.OPERATIONS} operations. Simplify the model."
                )
        return value

    def _is_let(self, name: str) -> bool:
        return self._section == "let" and name in self._definitions

    def _remedy(self, name: str) -> str:
        if name in FUNCTIONS:
            return f"It is a function: write {name}(x)."
        if name in _HINTS:
            return f"{_HINTS[name]} {self._advice}"
        if name.startswith("d") and name.lstrip("d2") in self:
            return _HINTS["dt"]
        for cut in range(1, min(len(name), 20)):
            if name[:cut] in self and name[cut:] in self:
                return f"Did you mean {name[:cut]}*{name[cut:]}? {self._advice}"
        nearest = suggest(name, [*self._names, "pi"])
        return f"{nearest} {self._advice}" if nearest.endswith("?") else self._advice


def _highest_order(nodes: Iterable[Node]) -> int:
    return max((variable.order for node in nodes for variable in node.symbols), default=0)


class _Reader:
    """Turns the trees of one formula into expressions."""

    def __init__(self, scope: Scope, words: Mapping[str, str | complex]) -> None:
        self._scope, self._words = scope, words

    def value(self, tree: ast.expr) -> Pair:
        match tree:
            case ast.Name(id=placeholder):
                word = self._words[placeholder]
                return self._scope.look_up(word) if isinstance(word, str) else Pair.of(word)
            case ast.BinOp():
                return self._arithmetic(tree)
            case ast.UnaryOp(op=ast.USub()):
                return -self.value(tree.operand)
            case ast.UnaryOp(op=ast.UAdd()):
                return self.value(tree.operand)
            case ast.Call(func=ast.Name(id=placeholder)):
                return self._call(str(self._words[placeholder]), tree.args)
        raise InputError("a condition is not a number. Write where(condition, 1, 0).")

    def _arithmetic(self, tree: ast.expr) -> Pair:
        # A long sum leans left, deeper than Python will recurse.
        steps = []
        while isinstance(tree, ast.BinOp):
            steps.append(tree)
            tree = tree.left
        result = self.value(tree)
        for step in reversed(steps):
            operand = self.value(step.right)
            if isinstance(step.op, ast.Pow) and abs(_number_or_zero(operand.re)) > limits.POWER:
                raise InputError(f"a power may be {limits.POWER} at most. Write exp(n*log(x)).")
            result = _ARITHMETIC[type(step.op)](result, operand)
        return result

    def _call(self, name: str, trees: list[ast.expr]) -> Pair:
        if name == "where":
            if len(trees) != 3:
                raise InputError("where takes three arguments. Write where(condition, a, b).")
            return self._choose(trees[0], self.value(trees[1]), self.value(trees[2]))
        if name not in FUNCTIONS:
            if split_derivative(name, self._scope)[0] in self._scope:
                remedy = f"Write {name} alone for its value, or {name}*(...) for a product."
            else:
                remedy = _FUNCTION_HINTS.get(name.lower()) or suggest(name, [*FUNCTIONS, "where"])
            raise InputError(f"{name} is not a function. {remedy}")
        function = FUNCTIONS[name]
        if len(trees) != (function.arguments or max(len(trees), 2)):
            count = {1: "one argument", 2: "two arguments", None: "two or more arguments"}
            raise InputError(
                f"{name} takes {count[function.arguments]}, not {len(trees)}. Check the commas."
            )
        args = [self.value(tree) for tree in trees]
        if not (function.takes_complex or all(arg.is_real for arg in args)):
            raise InputError(f"{name} takes real values only. Give it re, im or abs of this one.")
        if name in ("re", "im", "conj"):
            self._scope.taken_apart.add(args[0].re)
        return function.build(*args)

    def _choose(self, condition: ast.expr, yes: Pair, no: Pair) -> Pair:
        """Reduce any condition to nested choices on strict inequalities."""
        match condition:
            case ast.UnaryOp(op=ast.Not()):
                return self._choose(condition.operand, no, yes)
            case ast.BoolOp(op=ast.And()):
                for part in reversed(condition.values):
                    yes = self._choose(part, yes, no)
                return yes
            case ast.BoolOp(op=ast.Or()):
                for part in reversed(condition.values):
                    no = self._choose(part, yes, no)
                return no
            case ast.Compare():
                terms = [self.value(term) for term in (condition.left, *condition.comparators)]
                if not all(term.is_real for term in terms):
                    raise InputError("complex values have no order. Compare re, im or abs.")
                for i, relation in reversed(list(enumerate(condition.ops))):
                    yes = _compare(terms[i].re - terms[i + 1].re, relation, yes, no)
                return yes
        raise InputError("where needs a comparison first. Write, say, where(t < 1, a, b).")


def _number_or_zero(node: Node) -> float:
    return node.value if node.op == "number" else 0.0


def _compare(u: Node, relation: ast.cmpop, yes: Pair, no: Pair) -> Pair:
    """Choose by the relation of u to zero."""
    if isinstance(relation, ast.LtE | ast.GtE | ast.Eq):
        yes, no = no, yes
    match relation:
        case ast.Gt() | ast.LtE():
            return _where(u, yes, no)
        case ast.Lt() | ast.GtE():
            return _where(-u, yes, no)
    return _where(u, yes, _where(-u, yes, no))


def _where(g: Node, yes: Pair, no: Pair) -> Pair:
    return Pair(where(g, yes.re, no.re), where(g, yes.im, no.im))
