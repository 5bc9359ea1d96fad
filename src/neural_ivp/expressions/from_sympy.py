"""SymPy expressions in a problem, rewritten as formulas. SymPy itself is never imported here."""

import re
import sys
from collections.abc import Container, Mapping
from typing import Any

from neural_ivp._errors import InputError
from neural_ivp._text import quote

_CONSTANTS = {"Pi": "pi", "Exp1": "exp(1)", "ImaginaryUnit": "1j", "Infinity": "inf"}
_TRUTHS = {"BooleanTrue": "(1 > 0)", "BooleanFalse": "(0 > 1)"}
_RENAMED = {
    **{"Abs": "abs", "Max": "max", "Min": "min", "Mod": "mod"},
    **{"ceiling": "ceil", "conjugate": "conj"},
}
_SUM, _PRODUCT, _POWER, _ATOM = range(4)  # how tightly a piece of text binds


def without_sympy(document: Any) -> Any:
    """Return a problem's mapping with text in place of each SymPy key and value.

    The argument of functions such as theta(t) becomes the problem's `variable`. An equation is an
    `Eq`, or an expression that equals zero.
    """
    sympy = sys.modules.get("sympy")
    if sympy is None or not isinstance(document, Mapping):
        return document
    inputs = document.get("inputs")
    writer = _Writer(sympy, {str(key) for key in inputs} if isinstance(inputs, Mapping) else ())
    plain = {}
    for key, value in document.items():
        try:
            plain[key] = writer.entry(value, equation=key in ("equations", "constraints"))
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    variables = writer.variables | {str(plain["variable"])} if plain.get("variable") else None
    variables = variables or writer.variables
    if len(variables) > 1:
        raise InputError(
            f"its functions depend on {' and on '.join(sorted(variables))}. Give all of them the "
            "same single variable."
        )
    return plain if variables <= {"t"} else plain | {"variable": variables.pop()}


class _Writer:
    """Writes expressions as text, and collects the variables that their functions depend on."""

    def __init__(self, sympy: Any, inputs: Container[str]) -> None:
        self.variables: set[str] = set()
        self._sympy, self._inputs = sympy, inputs

    def entry(self, value: Any, equation: bool = False) -> Any:
        """Convert whatever SymPy objects there are in nested mappings and lists."""
        sympy = self._sympy
        if isinstance(value, Mapping):
            return {self.entry(key): self.entry(item, equation) for key, item in value.items()}
        if isinstance(value, sympy.MatrixBase):
            value = value.flat() if 1 in value.shape else value.tolist()
        if isinstance(value, list | tuple | sympy.Tuple):
            return [self.entry(item, equation) for item in value]
        if isinstance(value, sympy.FunctionClass):
            return _name(value.__name__)
        if not isinstance(value, sympy.Basic):
            return value
        if not equation:
            return self.text(value)
        if isinstance(value, sympy.Equality):
            return f"{self.text(value.lhs)} = {self.text(value.rhs)}"
        return f"{self.text(value)} = 0"

    def text(self, expression: Any, within: int = _SUM) -> str:
        """The formula, in brackets if it binds less tightly than `within`."""
        text, binding = self._write(expression)
        return text if binding >= within else f"({text})"

    def _write(self, expression: Any) -> tuple[str, int]:
        sympy, kind, args = self._sympy, type(expression).__name__, expression.args
        if isinstance(expression, sympy.core.function.AppliedUndef):
            return self._unknown_function(expression), _ATOM
        if expression.is_Atom:
            return self._atom(expression)
        if expression.is_Add:
            return " + ".join(map(self.text, args)).replace(" + -", " - "), _SUM
        if expression.is_Mul or (expression.is_Pow and _is_negative_number(args[1])):
            return self._product(args if expression.is_Mul else (expression,))
        if expression.is_Pow:
            return f"{self.text(args[0], _ATOM)}^{self.text(args[1], _ATOM)}", _POWER
        if expression.is_Derivative:
            return self._derivative(expression)
        if expression.is_Relational:
            return f"{self.text(args[0])} {expression.rel_op} {self.text(args[1])}", _SUM
        if kind in ("And", "Or"):
            return f" {kind.lower()} ".join(self.text(arg, _ATOM) for arg in args), _SUM
        if kind == "Not":
            return f"not {self.text(args[0], _ATOM)}", _SUM
        if isinstance(expression, sympy.core.function.Application):
            return self._call(kind, args), _ATOM
        if (evaluated := expression.doit()) != expression:  # a finite sum, say
            return self._write(evaluated)
        raise _unsupported(expression)

    def _atom(self, atom: Any) -> tuple[str, int]:
        if atom.is_Symbol:
            return _name(atom.name), _ATOM
        if text := (_CONSTANTS | _TRUTHS).get(type(atom).__name__):
            return text, _ATOM
        if not (atom.is_number and atom.is_real):
            raise _unsupported(atom)
        text = str(atom) if atom.is_Rational else repr(float(atom))
        return text, _SUM if atom < 0 else _PRODUCT if "/" in text else _ATOM

    def _product(self, factors: tuple[Any, ...]) -> tuple[str, int]:
        above, below, negative = [], [], _is_negative_number(factors[0])
        for factor in (-factors[0], *factors[1:]) if negative else factors:
            if factor.is_Pow and _is_negative_number(factor.exp):
                below.append(self.text(factor.base**-factor.exp, _POWER))
            elif factor != 1:
                above.append(self.text(factor, _PRODUCT))
        text = "/".join(["*".join(above) or "1", *below])
        return (f"-{text}", _SUM) if negative else (text, _PRODUCT)

    def _unknown_function(self, applied: Any) -> str:
        name, args = _name(applied.func.__name__), applied.args
        if len(args) == 1 and name not in self._inputs:
            if args[0].is_Symbol:
                self.variables.add(_name(args[0].name))
                return name
            if args[0].is_number:
                raise InputError(
                    f"{quote(str(applied))} is a value at one time. Name a starting value by "
                    f"{name}(t), and its rate by {name}(t).diff(t)."
                )
        # An input; or else a delay or a field, which the formulas' reader refuses by name.
        return f"{name}({', '.join(map(self.text, args))})"

    def _derivative(self, derivative: Any) -> tuple[str, int]:
        inner = derivative.expr
        if isinstance(inner, self._sympy.core.function.AppliedUndef):
            name = self._unknown_function(inner)
            if "(" not in name and set(derivative.variables) == set(inner.args):
                return name + "'" * int(derivative.derivative_count), _ATOM
        if inner.has(self._sympy.Piecewise):
            raise InputError(
                f"in {quote(str(derivative))}, SymPy would drop any jump between the pieces. If "
                "they meet, call doit() on it; if not, give the jump under events."
            )
        if (evaluated := derivative.doit()) != derivative:
            return self._write(evaluated)
        raise _unsupported(derivative)

    def _call(self, kind: str, args: tuple[Any, ...]) -> str:
        if kind == "Piecewise":
            if args[-1].cond is not self._sympy.true:
                raise InputError("a Piecewise needs a value everywhere. End it with (value, True).")
            text = self.text(args[-1].expr)
            for piece in reversed(args[:-1]):
                text = f"where({self.text(piece.cond)}, {self.text(piece.expr)}, {text})"
            return text
        texts = [self.text(arg) for arg in args]
        if kind == "Heaviside":
            return f"where({texts[0]} > 0, 1, where({texts[0]} < 0, 0, {texts[1]}))"
        if kind == "sinc":  # SymPy's is sin(x)/x, and NumPy's sin(pi x)/(pi x)
            return f"sinc(({texts[0]})/pi)"
        if kind == "arg":
            return f"atan2(im({texts[0]}), re({texts[0]}))"
        return f"{_RENAMED.get(kind, kind)}({', '.join(texts)})"


def _is_negative_number(expression: Any) -> bool:
    return bool(expression.is_Number and expression.is_negative)


def _name(symbol: str) -> str:
    r"""A symbol's name without TeX's marks: \omega_{0} is omega_0."""
    name = re.sub(r"[\\{}]", "", symbol)
    if not name.isidentifier() or name == "pi":
        raise InputError(f"the symbol {quote(symbol)} can't be a name here. Rename it.")
    return name


def _unsupported(expression: Any) -> InputError:
    return InputError(
        f"{quote(str(expression))} can't be written as a formula. Have SymPy work it out first."
    )
