"""Find the files that a user's config names, when they lie beside it."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from neural_ivp.config.nested import Config
from neural_ivp.config.search_path import current


def located(path: Any, choices: Mapping[str, Any]) -> Any:
    """The path beside one of the chosen configs, unless the working directory has it."""
    if not isinstance(path, str) or os.path.lexists(path):
        return path
    beside = (folder / path for folder in _folders(choices))
    return next((str(each.absolute()) for each in beside if os.path.isfile(each)), path)  # noqa: PTH113


def locate_tables(system: Any, choices: Mapping[str, Any]) -> None:
    """Do so, in place, for the tables of a system that has yet to be checked."""
    if not isinstance(system, dict):
        return
    places: list[tuple[Config, str]] = [(system, "data"), (system, "vary")]
    if isinstance(inputs := system.get("inputs"), dict):
        places += [(v, "file") if isinstance(v, dict) else (inputs, k) for k, v in inputs.items()]
    for holder, key in places:
        if key in holder:
            holder[key] = located(holder[key], choices)


def _folders(choices: Mapping[str, Any]) -> Iterator[Path]:
    """Those of the chosen options' files, the system's first, and then the primary config's."""
    search_path, groups = current(), sorted(choices, key=lambda group: group != "system")
    for name in (*(f"{group}/{choices[group]}" for group in groups), search_path.config_name):
        files = (
            Path(each.path, f"{name.removesuffix('.yaml')}.yaml") for each in search_path.sources
        )
        if file := next(filter(Path.is_file, files), None):
            yield file.parent
