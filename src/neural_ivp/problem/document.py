"""A problem file or mapping as plain data of the right shape. Formulas stay text here."""

import math
import os
import re
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from neural_ivp import _limits as limits
from neural_ivp._errors import InputError, suggest
from neural_ivp._text import plain, quote
from neural_ivp.expressions.from_sympy import without_sympy
from neural_ivp.problem.entries import (
    Entry,
    entry,
    is_list,
    rejoined,
    scalar,
    unwrap,
)

Document = dict[str, Any]

FORMS = ("lagrangian", "hamiltonian", "equations")
"""The keys that can state the motion. A problem has one of them."""

_SCALES = {"tau": "tau", "lambda": "lambda", "τ": "tau", "λ": "lambda"}
_INFINITE = re.compile(r"([+-]?)(?:\.inf|\.Inf|\.INF|inf|∞)")
_FLAGS = {"true": True, "yes": True, "false": False, "no": False}
_INTERPOLATIONS = ("linear", "previous", "cubic")


def normalise(source: Any) -> Document:
    """Check the keys and shapes, and copy the content as dicts, lists, strings and floats."""
    source = without_sympy(source)
    if not isinstance(source, Mapping):
        raise InputError(
            "this is not a problem. Give the keys lagrangian or equations, initial and time, each "
            "as key: value."
        )
    given = _known("", source, KEYS)
    if len(forms := [key for key in FORMS if key in given]) > 1:
        raise InputError(f"{forms[0]}: the file has {forms[1]} as well. Keep one of the two.")
    document = {key: KEYS[key].read(key, value) for key, value in given.items()}
    if not any(document.get(key) for key in FORMS):
        example = KEYS["equations"].example
        raise InputError(f"equations: missing. Add, say, equations: {example}, or a lagrangian.")
    for key in ("initial", "time", *["momenta"] * ("hamiltonian" in document)):
        if not document.get(key):
            raise InputError(f"{key}: missing. Add, say, {key}: {KEYS[key].example}")
    for key, needs in (
        ("momenta", ["hamiltonian"]),
        ("constraints", ["lagrangian"]),
        ("forces", ["lagrangian", "hamiltonian"]),
    ):
        if document.get(key) and forms[0] not in needs:
            raise InputError(
                f"{key}: this goes with a {' or a '.join(needs)}. Give one, or write {key} into "
                "the equations."
            )
    return document


def locate_files(document: Document, folder: Path) -> None:
    """Make the paths of tables relative to the problem file's folder."""
    places = [(document, "data"), (document, "vary")]
    places += [(table, "file") for table in document.get("inputs", {}).values()]
    for holder, key in places:
        if isinstance(holder.get(key), str):
            holder[key] = str(folder / os.path.expanduser(holder[key]))  # noqa: PTH111


def _known(prefix: str, given: Mapping[Any, Any], keys: Collection[str]) -> dict[str, Any]:
    """The entries that have a value."""
    for key, value in given.items():
        if key not in keys:
            stray = prefix and value is None
            remedy = "Put quotes round a formula that has a comma." if stray else suggest(key, keys)
            raise InputError(f"{prefix}{key}: unknown key. {remedy}")
    return {key: value for key, value in given.items() if value is not None}


def _formula(key: str, value: Any) -> str:
    return str(scalar(key, value))


def _name(key: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"{key}: {quote(value)} is not a name.")
    return value.strip()


def _equations(key: str, value: Any) -> list[str]:
    value = unwrap(value)
    if isinstance(value, str):
        value = [line for line in value.splitlines() if line.strip()]
    if not is_list(value) or not all(isinstance(item, str) for item in value):
        raise InputError(
            f"{key}: this must be a list of left = right. Write each on its own line, after a "
            "dash, as in - x'' = -x"
        )
    return [_formula(key, item) for item in rejoined(value)]


def _mapping(key: str, value: Any) -> dict[Any, Any]:
    if not isinstance(value, Mapping):
        example = KEYS[key].example if key in KEYS else "{x: 1}"
        raise InputError(f"{key}: this must give names and values. Write, say, {key}: {example}")
    return dict(value)


def _each(read: Callable[[str, Any], Any]) -> Callable[[str, Any], dict[str, Any]]:
    """A reader of names, each with a value."""

    def named(key: str, value: Any) -> dict[str, Any]:
        value = _mapping(key, value)
        for name, item in value.items():
            if not isinstance(name, str):
                raise InputError(f"{key}: {name} is not a name. Put quotes round it.")
            if item is None and not name.rstrip("'′").isidentifier():
                raise InputError(
                    f"{key}: {quote(name)} stands alone. Write name: value, with a space after the "
                    "colon, a point for decimals, and quotes round a formula that has a comma."
                )
        return {str(name): read(f"{key}.{name}", item) for name, item in value.items()}

    return named


def _interval(key: str, value: Any) -> list[float | str]:
    value = unwrap(value)
    if not is_list(value) or len(ends := rejoined(value)) != 2:
        raise InputError(f"{key}: {quote(value)} is not [from, to]. Write, say, time: [0, 2.5]")
    last = unwrap(ends[1])
    infinite = isinstance(last, float) and math.isinf(last)
    if found := (infinite or isinstance(last, str)) and _INFINITE.fullmatch(plain(str(last))):
        return [scalar(key, ends[0]), f"{found[1].strip('+')}inf"]
    return [scalar(key, end) for end in ends]


def _scales(key: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        example = KEYS[key].example
        raise InputError(f"{key}: this must give tau or lambda. Write, say, {key}: {example}")
    scales: dict[str, Any] = {}
    for spelling, item in _known(f"{key}.", value, _SCALES).items():
        name = _SCALES[spelling]
        if name in scales:
            raise InputError(f"{key}: {name} is given twice. Keep one of them.")
        read = _each(scalar) if name == "lambda" and isinstance(item, Mapping) else scalar
        scales[name] = read(f"{key}.{name}", item)
    return scales


def _table(key: str, value: Any) -> str | dict[str, Any]:
    """A path, or columns. Reading either needs the coordinates, so it is left for later."""
    if isinstance(value, str | os.PathLike):
        return os.fsdecode(value)
    if not isinstance(value, Mapping):
        raise InputError(f"{key}: this must name one CSV file. Write, say, {key}: measured.csv")
    return dict(value)


def _input(key: str, value: Any) -> dict[str, Any]:
    """A file and its column; or the columns `argument` and `value`, and any stored `origin`."""
    table = _table(key, value)
    keys = ("file", "column", "interpolation", "argument", "value", "origin")
    given = {"file": table} if isinstance(table, str) else _known(f"{key}.", table, keys)
    if set(given) - {"interpolation", "column", "origin"} not in ({"file"}, {"argument", "value"}):
        raise InputError(f"{key}: give either a file, or the lists argument and value.")
    if isinstance(given.get("file"), os.PathLike):
        given["file"] = os.fsdecode(given["file"])
    for name in given.keys() & keys[:3]:
        given[name] = _name(f"{key}.{name}", given[name])
    if (kind := given.setdefault("interpolation", "linear")) not in _INTERPOLATIONS:
        raise InputError(
            f"{key}.interpolation: {kind} is unknown. {suggest(kind, _INTERPOLATIONS)}"
        )
    return given


def _flag(key: str, value: Any) -> bool:
    if (flag := _FLAGS.get(str(value).lower())) is None:
        raise InputError(
            f"{key}: {quote(value)} is not true or false. A condition goes under when."
        )
    return flag


def _event(key: str, value: Any) -> dict[str, Any]:
    readers = {"when": _formula, "at": entry, "set": _each(entry), "stop": _flag}
    given = _known(f"{key}.", value, readers) if isinstance(value, Mapping) else {}
    if ("when" in given) == ("at" in given):
        raise InputError(
            f"{key}: an event needs either when or at. Write, say, {{when: y < 0, stop: true}}, or "
            "{at: [2, 5], set: {x: x + 1}}"
        )
    return {name: readers[name](f"{key}.{name}", item) for name, item in given.items()}


def _events(key: str, value: Any) -> dict[str, Any]:
    if len(_mapping(key, value)) > limits.EVENTS:
        raise InputError(f"{key}: there may be {limits.EVENTS}. One event can have many times.")
    return _each(_event)(key, value)


def _names(key: str, value: Any) -> list[str]:
    value = value.split(",") if isinstance(value, str) else unwrap(value)
    if not is_list(value) or not all(isinstance(item, str) and item.strip() for item in value):
        guesses = " Their values under parameters or initial are the guesses." * (key == "fit")
        raise InputError(
            f"{key}: this must be a list of names, such as {KEYS[key].example}.{guesses}"
        )
    return [str(item).strip() for item in value]


def _vary(key: str, value: Any) -> str | dict[str, Entry] | dict[str, dict[str, Any]]:
    """A table's path, or its columns; or for each name a list, or the text of a distribution."""
    if isinstance(value, Mapping) and isinstance(value.get("table"), Mapping):
        if len(value) > 1:
            raise InputError(f"{key}: a table gives all the values. Move the others into it.")
        return {"table": dict(value["table"])}
    return os.fsdecode(value) if isinstance(value, str | os.PathLike) else _each(entry)(key, value)


class _Key(NamedTuple):
    read: Callable[[str, Any], Any]
    example: str  # for messages


KEYS = {
    "lagrangian": _Key(_formula, "x'^2/2 - x^2/2"),
    "hamiltonian": _Key(_formula, "p^2/2 + x^2/2"),
    "momenta": _Key(_each(_name), "{x: p}"),
    "forces": _Key(_each(entry), "{x: -0.1*x'}"),
    "constraints": _Key(_each(_formula), "{tension: x^2 + y^2 = 1}"),
    "equations": _Key(_equations, "[x'' = -x]"),
    "variable": _Key(_name, "r"),
    "parameters": _Key(_each(entry), "{k: 2}"),
    "let": _Key(_each(entry), "{r: sqrt(x^2 + y^2)}"),
    "inputs": _Key(_each(_input), "{F: force.csv}"),
    "initial": _Key(_each(entry), "{x: 1, x': 0}"),
    "final": _Key(_each(entry), "{x: 0}"),
    "time": _Key(_interval, "[0, 10]"),
    "initial_time": _Key(scalar, "0"),
    "events": _Key(_events, "{bounce: {when: y < 0, set: {y': -y'}}}"),
    "stop": _Key(_formula, "y < 0"),
    "outputs": _Key(_names, "[r]"),
    "scales": _Key(_scales, "{tau: 1, lambda: 1}"),
    "data": _Key(_table, "measured.csv"),
    "columns": _Key(_mapping, "{x: Position}"),
    "fit": _Key(_names, "[k, x']"),
    "vary": _Key(_vary, "{k: [1, 2, 3]}"),
    "members": _Key(scalar, "100"),
}
