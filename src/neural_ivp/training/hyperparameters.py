"""A System's arguments as plain data, which a checkpoint can hold under `weights_only=True`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from neural_ivp.problem import Problem

# Keys of the command's config that say where and how it runs, not what it trains.
_OF_THE_RUN = ("system", "problem", "resume", "cluster", "trainer", "logger", "callbacks", "check")


def plain(value: Any) -> Any:
    """Turn NumPy's numbers, paths and OmegaConf's containers into Python's own types."""
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, Sequence) and not isinstance(value, str | bytes):
        return [plain(entry) for entry in value]
    return value.tolist() if type(value).__module__ == "numpy" else value


def without_edits(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options but for those that edit the problem."""
    return {key: value for key, value in options.items() if key.split(".")[0] != "system"}


def portable(hyperparameters: Mapping[str, Any], problem: Problem) -> dict[str, Any]:
    """For a checkpoint. A problem that isn't built in is stored whole, since its files may go."""
    values: dict[str, Any] = plain(hyperparameters)
    if values.get("problem", problem.name) == problem.name:
        return values
    return without_edits(values) | {"problem": plain(problem.document)}


def from_config(config: Mapping[str, Any], problem: Problem) -> dict[str, Any]:
    """The arguments with which `System` trains what the command does with this config."""
    options = {key: value for key, value in config.items() if key not in _OF_THE_RUN}
    return {"problem": problem.document, **options}
