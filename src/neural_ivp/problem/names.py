"""The names that a problem declares: coordinates and their derivatives, parameters, definitions."""

import re

from neural_ivp._errors import InputError
from neural_ivp._text import plain, quote
from neural_ivp.expressions.syntax import KEYWORDS, NAME, primed, split_derivative
from neural_ivp.problem.document import Document

_NAME = re.compile(NAME)


def initial_keys(document: Document) -> dict[tuple[str, int], str]:
    """Check all declared names. Return the keys of `initial` by coordinate and order."""
    keys: dict[tuple[str, int], str] = {}
    variable = document.get("variable", "t")
    _check_name("variable", variable, "")
    for key in document["initial"]:
        name, order = split_derivative(plain(key), ())
        _check_name("initial", name, variable)
        if (name, order) in keys:
            raise InputError(
                f"initial: {keys[name, order]} and {key} are the same thing. Keep one of them."
            )
        keys[name, order] = key
    sections = {name: "initial" for name, order in keys if order == 0}
    for (name, _), key in keys.items():
        if name not in sections:
            raise InputError(f"initial: {key} is given, but {name} is not. Add, say, {name}: 0")
    for section in ("parameters", "let", "inputs", "constraints"):
        for name in document.get(section, ()):
            _check_name(section, name, variable)
            if name in sections:
                raise InputError(f"{section}: {name} is also under {sections[name]}. Rename one.")
            stem, order = split_derivative(name, ())
            if order and sections.get(stem) == "initial":
                raise InputError(
                    f"{section}: {name} means {primed(stem, order)}. Move it to initial if it is "
                    "a starting value, or else rename it."
                )
            sections[name] = section
    stem, order = split_derivative(variable, ())
    if order and sections.get(stem) == "initial":
        raise InputError(f"variable: {variable} means {primed(stem, order)}. Choose another name.")
    return keys


def _check_name(section: str, name: str, variable: str) -> None:
    if name and name == variable:
        meaning = "the time" if name == "t" else "the independent variable"
        raise InputError(
            f"{section}: {name} is {meaning}. Choose another name, or set initial_time or variable."
        )
    if name in KEYWORDS or not _NAME.fullmatch(name) or plain(name) != name:
        garbled = "" if name.isascii() else " If it looks garbled, save the file as UTF-8."
        raise InputError(
            f"{section}: {quote(name)} can't be a name. Use a letter, then letters, digits or _, "
            f"as in x1.{garbled}"
        )
