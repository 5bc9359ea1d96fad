"""A problem file or mapping as plain data of the right shape. Formulas stay text here."""

import cmath
import numbers
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

from neural_ivp._errors import InputError, suggest
from neural_ivp._text import plain, quote
from neural_ivp.expressions.syntax import NUMBER

Document = dict[str, Any]

# Each key, with an example for messages.
KEYS = {
    "lagrangian": "x'^2/2 - x^2/2",
    "equations": "[x'' = -x]",
    "parameters": "{k: 2}",
    "let": "{r: sqrt(x^2 + y^2)}",
    "initial": "{x: 1, x': 0}",
    "final": "{x: 0}",
    "time": "[0, 10]",
    "initial_time": "0",
    "scales": "{tau: 1, lambda: 1}",
    "data": "measured.csv",
    "fit": "[k, x']",
    "columns": "{x: Position}",
    "vary": "{k: [1, 2, 3]}",
    "members": "100",
}
_SCALES = {"tau": "tau", "lambda": "lambda", "τ": "tau", "λ": "lambda"}
_PLAIN_NUMBER = re.compile(f"[+-]?{NUMBER}")
_YAML_NOT_FINITE = re.compile(r"[+-]?\.(nan|inf)", re.IGNORECASE)


def normalise(source: Any) -> Document:
    """Check the keys and shapes, and copy the content as dicts, lists, strings and floats."""
    if not isinstance(source, Mapping):
        raise InputError(
            "this is not a problem. Give the keys lagrangian or equations, initial and time, each "
            "as key: value."
        )
    for key in source:
        if key not in KEYS:
            raise InputError(f"{key}: unknown key. {suggest(key, KEYS)}")
    given = {key: value for key, value in source.items() if value is not None}
    if "lagrangian" in given and "equations" in given:
        raise InputError("lagrangian: there are equations as well. Keep one of the two.")
    document = {key: _READERS[key](key, value) for key, value in given.items()}
    if not (document.get("lagrangian") or document.get("equations")):
        raise InputError(
            f"equations: missing. Add, say, equations: {KEYS['equations']}, or a lagrangian."
        )
    for key in ("initial", "time"):
        if not document.get(key):
            raise InputError(f"{key}: missing. Add, say, {key}: {KEYS[key]}")
    return document


def _unwrap(value: Any) -> Any:
    """Turn arrays, tensors and their scalars into Python's lists and numbers."""
    return value.tolist() if hasattr(type(value), "tolist") else value


def _is_list(value: Any) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def scalar(key: str, value: Any) -> float | str:
    """A real number as a float; a complex one or a formula as text."""
    value = _unwrap(value)
    if isinstance(value, str) and _YAML_NOT_FINITE.fullmatch(value):
        value = cmath.nan
    if isinstance(value, str) and value.strip():
        if not _PLAIN_NUMBER.fullmatch(plain(value)):
            return str(value).strip()
        value = float(plain(value))
    if value is None or isinstance(value, str):
        raise InputError(f"{key}: the value is missing. Give a number or a formula.")
    if isinstance(value, bool) or not isinstance(value, numbers.Complex):
        raise InputError(f"{key}: {quote(value)} is not a number or a formula. Give a single one.")
    try:
        number = complex(value)
    except OverflowError:
        number = cmath.inf
    if not cmath.isfinite(number):
        raise InputError(f"{key}: the value is NaN or infinite. Give a finite number.")
    return number.real if isinstance(value, numbers.Real) else f"{number.real}{number.imag:+}j"


def _formula(key: str, value: Any) -> str:
    return str(scalar(key, value))


def _equations(key: str, value: Any) -> list[str]:
    value = _unwrap(value)
    if isinstance(value, str):
        value = [line for line in value.splitlines() if line.strip()]
    if not _is_list(value) or not all(isinstance(item, str) for item in value):
        raise InputError(
            f"{key}: this must be a list of left = right. Write each on its own line, after a "
            "dash, as in - x'' = -x"
        )
    return [_formula(key, item) for item in value]


def _named(key: str, value: Any) -> dict[str, float | str]:
    if not isinstance(value, Mapping):
        example = KEYS.get(key, "{x: 1}")
        raise InputError(f"{key}: this must give names and values. Write, say, {key}: {example}")
    for name, entry in value.items():
        if not isinstance(name, str):
            raise InputError(f"{key}: {name} is not a name. Put quotes round it.")
        if entry is None and not name.rstrip("'′").isidentifier():
            raise InputError(
                f"{key}: {quote(name)} stands alone. Write name: value, with a space after the "
                "colon, a point for decimals, and quotes round a formula that has a comma."
            )
    return {str(name): scalar(f"{key}.{name}", entry) for name, entry in value.items()}


def _interval(key: str, value: Any) -> list[float | str]:
    value = _unwrap(value)
    if not _is_list(value) or len(value) != 2:
        raise InputError(f"{key}: {quote(value)} is not [from, to]. Write, say, time: [0, 2.5]")
    return [scalar(key, end) for end in value]


def _scales(key: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{key}: this must give tau or lambda. Write, say, {key}: {KEYS[key]}")
    scales: dict[str, Any] = {}
    for spelling, entry in value.items():
        if spelling not in _SCALES:
            raise InputError(
                f"{key}.{spelling}: unknown key. {suggest(spelling, ['tau', 'lambda'])}"
            )
        name = _SCALES[spelling]
        if name in scales:
            raise InputError(f"{key}: {name} is given twice. Keep one of them.")
        if entry is not None:
            read = _named if name == "lambda" and isinstance(entry, Mapping) else scalar
            scales[name] = read(f"{key}.{name}", entry)
    return scales


def _table(key: str, value: Any) -> str | dict[str, Any]:
    """A path, or columns. Reading either needs the coordinates, so it is left for later."""
    if isinstance(value, str | os.PathLike):
        return os.fsdecode(value)
    if not isinstance(value, Mapping):
        raise InputError(f"{key}: this must name one CSV file. Write, say, {key}: {KEYS[key]}")
    return dict(value)


def _names(key: str, value: Any) -> list[str]:
    value = value.split(",") if isinstance(value, str) else _unwrap(value)
    if not _is_list(value) or not all(isinstance(item, str) and item.strip() for item in value):
        raise InputError(
            f"{key}: this must be a list of names, such as {KEYS[key]}. Their values under "
            "parameters or initial are the guesses."
        )
    return [str(item).strip() for item in value]


def _mapping(key: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{key}: this must give names and values. Write, say, {key}: {KEYS[key]}")
    return dict(value)


def _vary(key: str, value: Any) -> str | dict[str, Any]:
    """A table's path; or for each name a list of values, or the text of a distribution."""
    if isinstance(value, str | os.PathLike):
        return os.fsdecode(value)
    return {
        str(name): [scalar(f"{key}.{name}", item) for item in _unwrap(entry)]
        if _is_list(_unwrap(entry))
        else scalar(f"{key}.{name}", entry)
        for name, entry in _mapping(key, value).items()
    }


_READERS = {
    "columns": _mapping,
    "vary": _vary,
    "members": scalar,
    "lagrangian": _formula,
    "equations": _equations,
    "parameters": _named,
    "let": _named,
    "initial": _named,
    "final": _named,
    "time": _interval,
    "initial_time": scalar,
    "scales": _scales,
    "data": _table,
    "fit": _names,
}
