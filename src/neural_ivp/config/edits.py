"""Change a problem's document, as `system.initial.x=1` does."""

import re
from collections.abc import Mapping
from typing import Any

from neural_ivp._errors import InputError, suggest
from neural_ivp.config.nested import Config

# In these parts of a problem, a new name is more likely a slip than an addition.
_NAMED = ("initial", "final", "parameters", "let")
# In these, an edit changes or adds the entries that it names, and keeps the others.
_OPEN = ("momenta", "forces", "constraints", "inputs", "events", "columns", "vary")


def apply_edit(document: Config, part: str, change: Any, name: str, may_add: bool = False) -> None:
    """Change one part of the document of the problem `name`, in place. None removes an entry."""
    old = document.get(part)
    if not isinstance(change, Mapping) or (part == "final" and old is None):
        document[part] = change
    elif part in _NAMED:
        document[part] = _with_values(old or {}, change, f"system.{part}", name, may_add)
    else:
        document[part] = _with_entries(old, change) if part in _OPEN else change


def _with_values(
    old: Config, change: Mapping[str, Any], place: str, name: str, may_add: bool
) -> Config:
    values = dict(old)
    spellings = {_dotted(key): key for key in values}
    for key, value in change.items():
        base = _dotted(re.sub(r"\[-?\d+\]", "", key))
        if own := spellings.get(_dotted(key)):
            if isinstance(value, Mapping):  # x.0=1 is Hydra's spelling of x[0]=1
                value = _with_elements(values[own], value, f"{place}.{key}")
            values[own] = value
        elif own := spellings.get(base):
            for index in reversed(re.findall(r"\[(-?\d+)\]", key)):
                value = {index: value}
            values[own] = _with_elements(values[own], value, f"{place}.{base}")
        elif may_add:
            values[_dotted(key)] = value
        else:
            hint = suggest(base, spellings) or f"Add it to the problem's {place.partition('.')[2]}."
            raise InputError(f"{place}.{key}: {name} has no {base} to change. {hint}")
    return {key: value for key, value in values.items() if value is not None}


def _with_elements(old: Any, change: Mapping[Any, Any], place: str) -> list[Any]:
    if not isinstance(old, list):
        raise InputError(f"{place}: this is not written as a list. Give its whole value.")
    items = list(old)
    for index, value in change.items():
        if not re.fullmatch(r"-?\d+", str(index)) or not -len(old) <= int(index) < len(old):
            raise InputError(f"{place}: there is no [{index}]. Count from 0 to {len(old) - 1}.")
        if isinstance(value, Mapping):
            value = _with_elements(old[int(index)], value, f"{place}[{index}]")
        items[int(index)] = value
    return items


def _with_entries(old: Any, change: Any) -> Any:
    if not isinstance(change, Mapping):
        return change
    entries = dict(old) if isinstance(old, Mapping) else {}
    spellings = {_dotted(key): key for key in entries}
    for key, value in change.items():
        key = spellings.get(_dotted(key), key)
        entries[key] = _with_entries(entries.get(key), value)
    return {key: value for key, value in entries.items() if value is not None} or None


def _dotted(name: object) -> str:
    return str(name).replace("'", "_dot")
