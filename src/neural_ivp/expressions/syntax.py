"""The grammar of a formula: text to a checked syntax tree. Nothing here is ever run as code."""

import ast
import functools
import math
import re
from collections.abc import Container
from typing import NamedTuple

from neural_ivp import _limits as limits
from neural_ivp._errors import InputError
from neural_ivp._text import plain

NAME = r"[^\W\d][\w\u0300-\u036f]*"
NUMBER = r"(?:[0-9]+(?:_[0-9]{3})*\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
KEYWORDS = ("and", "or", "not")

_TOKEN = re.compile(
    rf"(?P<number>{NUMBER}(?:[jJ](?!\w))?)|(?P<name>{NAME}(?: ?')*)"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/^(),<>=])|(?P<other>\S)"
)
_DOTS = re.compile(r"(.+)_(d+)ot")
_ALLOWED = (
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.Call, ast.Name, ast.Load),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.UAdd, ast.USub),
    *(ast.And, ast.Or, ast.Not, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq),
)
_REMEDIES = {
    **dict.fromkeys("[]{}", "Use round brackets."),
    **dict.fromkeys("&|", "Write and, or, or abs(x)."),
    "'": "A prime follows a name. To differentiate an expression, name it under let.",
    "√": "Write sqrt(x).",
    "°": "Angles are in radians: write 30*pi/180.",
    "%": "Write a percentage as a fraction, and a square wave as sign(sin(t)).",
    ".": "Write a function's name alone, as in sin(x), and a number like 1.5.",
    ";": "Give each equation a line of its own.",
}


class Formula(NamedTuple):
    """A tree whose names are placeholders for the words (names and numbers) of the text.

    Python would normalise the user's names, and refuse `lambda` and primes, so it never sees them.
    """

    sides: tuple[ast.expr, ...]  # split at =
    words: dict[str, str | complex]


@functools.lru_cache(maxsize=4096)
def parse(text: str) -> Formula:
    if len(text) > limits.FORMULA_CHARACTERS:
        raise InputError(
            f"a formula may have {limits.FORMULA_CHARACTERS} characters. Name its parts under let."
        )
    tokens = list(_TOKEN.finditer(plain(text)))
    _check_tokens(tokens)
    words: dict[str, str | complex] = {}
    source = []
    for token in tokens:
        if _is_word(token):
            source.append(f"w{len(words)}")
            words[source[-1]] = _word(token)
        else:
            source.append("**" if token[0] == "^" else token[0])
    return Formula(tuple(_tree(side) for side in " ".join(source).split(" = ")), words)


def split_derivative(word: str, known: Container[str]) -> tuple[str, int]:
    """Read x', x'', x_dot or x_ddot as the name x and an order, unless the word is itself known."""
    name = word.rstrip("' ")
    order = word.count("'")
    while name not in known and (dotted := _DOTS.fullmatch(name)):
        name, order = dotted[1], order + len(dotted[2])
    return name, order


def suffixed(name: str, suffix: str) -> str:
    """Add to a name, before any index: psi[0] and _re give psi_re[0]."""
    stem, bracket, index = name.partition("[")
    return stem + suffix + bracket + index


def primed(name: str, order: int) -> str:
    return suffixed(name, "'" * order)


def dotted(name: str, order: int) -> str:
    return suffixed(name, f"_{'d' * order}ot") if order else name


def _is_word(token: re.Match[str]) -> bool:
    return token.lastgroup in ("number", "name") and token[0] not in KEYWORDS


def _word(token: re.Match[str]) -> str | complex:
    if token.lastgroup == "name":
        return token[0].replace(" ", "")
    value = complex(token[0])
    if math.isinf(abs(value)):
        raise InputError(f"{token[0]} is too large for float64. Choose larger units.")
    return value


def _check_tokens(tokens: list[re.Match[str]]) -> None:
    for token in tokens:
        if token.lastgroup == "other":
            remedy = _REMEDIES.get(token[0], "Use numbers, names, + - * / ^ and round brackets.")
            raise InputError(f"the character {token[0]} has no meaning here. {remedy}")
    depth = 0
    for before, token in zip([None, *tokens], tokens, strict=False):
        depth += (token[0] == "(") - (token[0] == ")")
        if depth < 0:
            raise InputError("a ) has no ( before it. Balance the brackets.")
        if depth > limits.NESTING:
            raise InputError(f"brackets may nest {limits.NESTING} deep. Name parts under let.")
        if token[0] == "," and depth == 0:
            raise InputError("a comma is out of place. Write numbers like 1234.5, with a point.")
        if before is not None:
            _check_neighbours(before, token)
    if depth:
        raise InputError(
            "a ( is never closed. Balance the brackets; and inside { } or [ ], put quotes round a "
            "formula that has a comma."
        )


def _check_neighbours(left: re.Match[str], right: re.Match[str]) -> None:
    a, b = left[0], right[0]
    if left.lastgroup == right.lastgroup == "number":
        raise InputError(f"{a} and {b} have no sign between them. Write numbers like 1234.5.")
    if (_is_word(left) or a == ")") and _is_word(right):
        if b in ("if", "else"):
            raise InputError("there is no if or else. Write where(condition, a, b).")
        imaginary = f", or {a}j if it is imaginary" if b == "i" and a != ")" else ""
        raise InputError(f"a product needs its sign. Write {a}*{b}{imaginary}.")
    if (left.lastgroup == "number" or a == ")") and b == "(":
        raise InputError(f"a product needs its sign. Write {a}*(.")


def _tree(source: str) -> ast.expr:
    try:
        tree = ast.parse(source.strip(), mode="eval").body
    except SyntaxError:
        tree = None
    except (RecursionError, MemoryError):
        raise InputError("it has too many terms in a row. Name its parts under let.") from None
    if tree is None or not all(isinstance(node, _ALLOWED) for node in ast.walk(tree)):
        raise InputError(
            "it can't be read as a formula. Check that each sign has a value on both sides, and "
            "that commas only separate a function's arguments."
        )
    return tree
