"""Build the Lightning callbacks and loggers that a config names."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate
from lightning.pytorch import Callback
from lightning.pytorch.loggers import Logger

from neural_ivp._errors import InputError
from neural_ivp.config.settings import Settings
from neural_ivp.solvers.targets import find_class
from neural_ivp.training.hyperparameters import plain


def configured_callbacks(settings: Settings) -> list[Callback]:
    return [
        _build(config, Callback, f"callbacks.{name}") for name, config in settings.callbacks.items()
    ]


def configured_loggers(settings: Settings, folder: Path) -> list[Logger]:
    """One that takes a `save_dir`, and is given none, writes in `folder`."""
    return [_build(config, Logger, "logger", save_dir=str(folder)) for config in settings.loggers]


def _build(config: Mapping[str, Any], base: type, key: str, **defaults: Any) -> Any:
    kind = find_class(config["_target_"], base, f"{key}._target_")
    taken = inspect.signature(kind).parameters
    unset = {k: value for k, value in defaults.items() if k in taken and config.get(k) is None}
    try:
        return instantiate(_literal({**config, **unset}), _convert_="all")
    except InstantiationException as error:
        cause = str(error.__cause__ or error).strip().splitlines()[0].rstrip(".")
        raise InputError(f"{key}: {kind.__name__} can't be built: {cause}.") from None


def _literal(value: Any) -> Any:
    """The config's interpolations are resolved already, so any `${` that is left is text."""
    if isinstance(value, Mapping):
        return {key: _literal(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_literal(entry) for entry in value]
    return value.replace("${", "\\${") if isinstance(value, str) else plain(value)
