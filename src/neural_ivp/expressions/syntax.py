"""The grammar of a formula: text to a checked syntax tree. Nothing here is ever run as code."""

import ast
import functools
import math
import re
from collections.abc import Container, Iterator
from typing import NamedTuple

from neural_ivp import _limits as limits
from neural_ivp._errors import InputError
from neural_ivp._text import plain

NAME = r"[^\W\d][\w\u0300-\u036f]*"
NUMBER = r"(?:[0-9]+(?:_[0-9]{3})*(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
KEYWORDS = ("and", "or", "not")

_TOKEN = re.compile(
    rf"(?P<number>{NUMBER}(?:[jJ](?!\w))?)|(?P<name>{NAME}(?: ?')*)"
    r"|(?P<suffix>\.T(?!\w)|(?<=\])(?: ?')+)"
    r"|(?P<sign>\*\*|//|[<>=!]=|[-+*/^%@()\[\]:,<>=])|(?P<other>\S)"
)
_DOTS = re.compile(r"(.+)_(d+)ot")
_CLOSING = {"(": ")", "[": "]"}
_ALLOWED = (
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.Call, ast.Name, ast.Load, ast.Store),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.Mod, ast.FloorDiv, ast.MatMult),
    *(ast.UAdd, ast.USub, ast.And, ast.Or, ast.Not),
    *(ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq),
    *(ast.List, ast.Tuple, ast.Starred, ast.Subscript, ast.Slice, ast.Attribute, ast.keyword),
    *(ast.ListComp, ast.GeneratorExp, ast.comprehension),
)
_REMEDIES = {
    **dict.fromkeys("{}", "Use round brackets."),
    **dict.fromkeys("&|", "Write and, or, or abs(x)."),
    "'": "A prime follows a name. To differentiate an expression, name it under let.",
    "√": "Write sqrt(x).",
    "°": "Angles are in radians: write 30*pi/180.",
    ":": "It belongs in a slice, such as x[1:].",
    ".": "Write a function's name alone, as in sin(x), and a number like 1.5.",
    ";": "Give each equation a line of its own.",
}
# The arguments of each function that must be known in order to build the graph.
_SIZING = {
    **dict.fromkeys(("range", "zeros", "ones"), slice(None)),
    **dict.fromkeys(("sum", "norm"), slice(1, None)),
    "linspace": slice(2, None),
}

Words = dict[str, str | complex]


class Formula(NamedTuple):
    """A tree whose names are placeholders for the words (names and numbers) of the text.

    Python would normalise the user's names, and refuse `lambda` and primes, so it never sees them.
    A prime after an index is the attribute `d`.
    """

    sides: tuple[ast.expr, ...]  # split at =
    loops: list[ast.comprehension]  # of a closing `for i in ...`
    words: Words
    names: frozenset[str]  # whose values it uses
    sizing: frozenset[str]  # whose values give a length or an index


class _Token(NamedTuple):
    kind: str
    text: str

    @property
    def is_word(self) -> bool:
        return self.kind in ("number", "name")

    @property
    def ends_a_value(self) -> bool:
        return self.is_word or self.kind == "suffix" or self.text in (")", "]")


@functools.lru_cache(maxsize=4096)
def parse(text: str) -> Formula:
    if len(text) > limits.FORMULA_CHARACTERS:
        raise InputError(
            f"a formula may have {limits.FORMULA_CHARACTERS} characters. Name its parts under let."
        )
    words: Words = {}
    sides: list[list[str]] = [[]]
    loops: list[str] = []
    for token, depth in _tokens(text):
        source = "**" if token.text == "^" else token.text
        if token.is_word:
            source = f"w{len(words)}"
            words[source] = _word(token)
        elif token.kind == "suffix" and "'" in source:
            source = ".d" * source.count("'")
        if loops or (source == "for" and not depth):
            loops.append(source)
        elif source == "=" and not depth:
            sides.append([])
        else:
            sides[-1].append(source)
    trees = [_tree(" ".join(side)) for side in sides]
    tail = [_tree(f"[[] {' '.join(loops)}]")] if loops else []
    generators = [loop for tree in tail for loop in getattr(tree, "generators", ())]
    sizing = _sizing(trees + tail, words)
    return Formula(tuple(trees), generators, words, _names(trees + tail, words), sizing)


def split_derivative(word: str, known: Container[str]) -> tuple[str, int]:
    """Read x', x'', x_dot or x_ddot as the name x and an order, unless the word is itself known."""
    name = word.rstrip("' ")
    order = word.count("'")
    while name not in known and (dotted := _DOTS.fullmatch(name)):
        name, order = dotted[1], order + len(dotted[2])
    return name, order


def stem(name: str) -> str:
    """A name without its index: r for r[2][1]."""
    return name.partition("[")[0]


def suffixed(name: str, suffix: str) -> str:
    """Add to a name, before any index: psi[0] and _re give psi_re[0]."""
    start, bracket, index = name.partition("[")
    return start + suffix + bracket + index


def primed(name: str, order: int) -> str:
    return suffixed(name, "'" * order)


def dotted(name: str, order: int) -> str:
    return suffixed(name, f"_{'d' * order}ot") if order else name


def _word(token: _Token) -> str | complex:
    if token.kind == "name":
        return token.text.replace(" ", "")
    value = complex(token.text)
    if math.isinf(abs(value)):
        raise InputError(f"{token.text} is too large for float64. Choose larger units.")
    return value


def _tokens(text: str) -> Iterator[tuple[_Token, int]]:
    """Each token, with the number of brackets that are open after it."""
    tokens = [_Token(found.lastgroup or "", found[0]) for found in _TOKEN.finditer(plain(text))]
    for token in tokens:
        if token.kind == "other":
            raise _meaningless(token.text)
    brackets: list[str] = []
    looping = [False]  # whether each level of brackets has had a `for`
    before = _Token("sign", "")
    for token in tokens:
        # Where a value is due, for, in and if are the user's own names.
        if token.text in KEYWORDS or (
            before.ends_a_value
            and (token.text == "for" or (token.text in ("in", "if") and looping[-1]))
        ):
            token = _Token("keyword", token.text)
            looping[-1] |= token.text == "for"
        elif token.text in _CLOSING:
            brackets.append(token.text)
            looping.append(False)
        elif token.text in (")", "]"):
            if not brackets or _CLOSING[brackets.pop()] != token.text:
                opening = "(" if token.text == ")" else "["
                raise InputError(
                    f"a {token.text} has no {opening} before it. Balance the brackets."
                )
            looping.pop()
        elif token.text == "," and not brackets:
            raise InputError("a comma is out of place. Write numbers like 1234.5, with a point.")
        elif token.text == ":" and brackets[-1:] != ["["]:
            raise _meaningless(":")
        if len(brackets) > limits.NESTING:
            raise InputError(f"brackets may nest {limits.NESTING} deep. Name parts under let.")
        _check_neighbours(before, token)
        yield token, len(brackets)
        before = token
    if brackets:
        raise InputError(
            f"a {brackets[-1]} is never closed. Balance the brackets; and inside {{ }} or [ ], put "
            "quotes round a formula that has a comma."
        )


def _meaningless(character: str) -> InputError:
    remedy = _REMEDIES.get(character, "Use numbers, names, + - * / ^ and round brackets.")
    return InputError(f"the character {character} has no meaning here. {remedy}")


def _check_neighbours(left: _Token, right: _Token) -> None:
    a, b = left.text, right.text
    if left.kind == right.kind == "number":
        raise InputError(f"{a} and {b} have no sign between them. Write numbers like 1234.5.")
    if a == "%" and b in ("*", "/", ")"):
        raise InputError("% is the remainder. Write a percentage as a fraction.")
    if left.ends_a_value and right.is_word:
        if b in ("if", "else"):
            raise InputError("there is no if or else. Write where(condition, a, b).")
        imaginary = f", or {a}j if it is imaginary" if b == "i" and left.is_word else ""
        raise InputError(f"a product needs its sign. Write {a}*{b}{imaginary}.")
    if left.ends_a_value and left.kind != "name" and b == "(":
        raise InputError(f"a product needs its sign. Write {a}*(.")


def _tree(source: str) -> ast.expr:
    try:
        tree = ast.parse(source, mode="eval").body
    except SyntaxError:
        tree = None
    except (RecursionError, MemoryError):
        raise InputError("it has too many terms in a row. Name its parts under let.") from None
    if tree is None or not all(isinstance(node, _ALLOWED) for node in ast.walk(tree)):
        raise InputError(
            "it can't be read as a formula. Check that each sign has a value on both sides, and "
            "that commas only separate a function's arguments or a list's items."
        )
    return tree


def _called(node: ast.AST, words: Words) -> object:
    return words.get(getattr(node.func, "id", "")) if isinstance(node, ast.Call) else None


def _sizing(trees: list[ast.expr], words: Words) -> frozenset[str]:
    """What a loop runs over counts too, if the loop's name does."""
    names = _names([part for tree in trees for part in _sizing_parts(tree, words)], words)
    nodes = (node for tree in trees if names for node in ast.walk(tree))
    for loop in reversed([node for node in nodes if isinstance(node, ast.comprehension)]):
        if _names([loop.target], words) & names:
            names |= _names([loop.iter], words)
    return names


def _sizing_parts(tree: ast.expr, words: Words) -> Iterator[ast.expr]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Subscript):
            yield node.slice
        elif isinstance(node, ast.comprehension):
            yield from node.ifs
        elif isinstance(node, ast.Call) and (name := _called(node, words)) in _SIZING:
            yield from node.args[_SIZING[str(name)]]
            yield from (keyword.value for keyword in node.keywords)


def _names(trees: list[ast.expr], words: Words) -> frozenset[str]:
    """The names whose values the trees use. `len` uses only a shape."""
    found = set()
    pending: list[ast.AST] = list(trees)
    while pending:
        node = pending.pop()
        if isinstance(node, ast.Name):
            found.add(words[node.id])
        elif not isinstance(node, ast.Call):
            pending += ast.iter_child_nodes(node)
        elif _called(node, words) != "len":
            pending += [*node.args, *node.keywords]
    return frozenset(word for word in found if isinstance(word, str))
