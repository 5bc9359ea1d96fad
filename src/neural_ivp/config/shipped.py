"""Compose the shipped configs without Hydra, which takes longer to start than most solves take.

This reads only as much of Hydra's syntax as the shipped groups use. A test compares the two.
"""

import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import yaml

from neural_ivp.config.nested import Config, copied, merged

_PACKAGE = Path(__file__).resolve().parents[1]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"
"""A wheel carries the configs inside the package. A checkout has them at its top."""

GROUPS = ("system", "activation", "cost", "trainer", "logger", "optimiser", "grid", "network")
"""The groups that can be composed here. Experiments, sweeps and clusters need Hydra."""


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    """Reads 3e-3 as a number, as OmegaConf does."""


_Loader.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"^\d+e-?\d+$"), "0123456789")


@cache
def options_of(group: str) -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in (CONF / group).glob("*.yaml")))


def compose_shipped(choices: Mapping[str, str]) -> Config:
    """The config for a shipped option of each of some of the `GROUPS`."""
    return copied(_compose(tuple(sorted(choices.items()))))


@cache
def _compose(choices: tuple[tuple[str, str], ...]) -> Config:
    config, defaults = _read("config")
    chosen = {g: o for entry in defaults if isinstance(entry, dict) for g, o in entry.items()}
    for group, option in choices:
        for entry in _read(f"{group}/{option}")[1]:
            if isinstance(entry, dict):
                chosen |= {key.removeprefix("override /"): name for key, name in entry.items()}
    for group, option in (chosen | dict(choices)).items():
        if option is not None:
            config = merged(config, _with_includes(f"{group}/{option}"))
    return {key: value for key, value in config.items() if key != "hydra"}


def _with_includes(name: str) -> Config:
    own, defaults = _read(name)
    config: Config = {}
    for entry in defaults:
        if isinstance(entry, str) and entry != "_self_":
            path = entry.removesuffix("@_global_")
            path = path[1:] if path.startswith("/") else f"{name.partition('/')[0]}/{path}"
            config = merged(config, _with_includes(path))
    return merged(config, own)


@cache
def _read(name: str) -> tuple[Config, list[str | dict[str, str]]]:
    """A file's settings, placed in their package, and its defaults list."""
    text = (CONF / f"{name}.yaml").read_text(encoding="utf-8")
    content = yaml.load(text, _Loader)
    defaults = content.pop("defaults", [])
    at_root = "/" not in name or text.startswith("# @package _global_")
    return content if at_root else {name.partition("/")[0]: content}, defaults
