"""Configs as plain nested dicts."""

from collections.abc import Mapping
from typing import Any

Config = dict[str, Any]


def flatten(mapping: Mapping[str, Any], prefix: str = "") -> list[tuple[str, Any]]:
    """The dotted keys of a nested mapping, with their values."""
    items = []
    for key, value in mapping.items():
        if isinstance(value, Mapping) and value:
            items += flatten(value, f"{prefix}{key}.")
        else:
            items.append((f"{prefix}{key}", value))
    return items


def nest(values: Mapping[str, Any], into: Config | None = None) -> Config:
    """Set dotted keys in a nested dict."""
    root = {} if into is None else into
    for key, value in flatten(values):
        *parents, last = key.split(".")
        node = root
        for parent in parents:
            if not isinstance(node.get(parent), dict):
                node[parent] = {}
            node = node[parent]
        node[last] = value
    return root


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> Config:
    """`base` with `changes` laid over it, section by section. Neither is altered."""
    result = dict(base)
    for key, value in changes.items():
        both = isinstance(value, dict) and isinstance(result.get(key), dict)
        result[key] = merged(result[key], value) if both else value
    return result


def copied(value: Any) -> Any:
    """A deep copy of dicts and lists, several times faster than `copy.deepcopy`."""
    if type(value) is dict:
        return {k: copied(v) if type(v) in (dict, list) else v for k, v in value.items()}
    return [copied(item) for item in value] if type(value) is list else value
