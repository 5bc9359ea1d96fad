"""Resolve OmegaConf's `${…}` in a config that is plain data."""

import difflib
import os
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from hydra.core.utils import setup_globals
from omegaconf import OmegaConf
from omegaconf.errors import (
    GrammarParseError,
    InterpolationKeyError,
    MissingMandatoryValue,
    OmegaConfBaseException,
)

from neural_ivp._errors import InputError
from neural_ivp.config.nested import Config, flatten, merged, nest
from neural_ivp.config.shipped import compose_shipped

# These are known only once the job has a folder. Until then each stands for itself.
_OUTPUT_DIR, _NUMBER = "${hydra:runtime.output_dir}", "${hydra:job.num}"
_OPENS = r"(?<!\\)\$\{"


class UnresolvedError(InputError):
    """An interpolation, or a `???`, has no value."""


def resolve(config: Config) -> Config:
    """The job's part of a config, resolved. `config` holds Hydra's part too.

    A key that is no setting is left out if an interpolation reads it, since that was its purpose.
    """
    job = {key: value for key, value in config.items() if key != "hydra"}
    texts = [text for text in _texts(config) if "${" in text]
    read = {name for text in texts for name in re.findall(_OPENS + r"\s*(\w+)", text)}
    own = read - compose_shipped({}).keys() - {"cluster"}
    return {key: resolve_key(config, key) for key in job if key not in own}


def resolve_key(config: Config, key: str) -> Any:
    try:
        return _select(config, key)
    except OmegaConfBaseException as error:
        raise _unresolved(error, key) from None


def resolve_path(config: Config, key: str) -> str | None:
    """The absolute path under `key`, since the job may go on from another directory.

    It is taken as typed if such a file exists, or if its `${…}` is nothing like a setting.
    """
    path = _at(config, key)
    if isinstance(path, str) and "${" in path and not os.path.lexists(path):
        try:
            path = _select(config, key)
        except (GrammarParseError, InterpolationKeyError) as error:
            names = re.findall(_OPENS + r"([\w.]+)", path)
            keys = [key for key, _ in flatten(config)]
            if any(difflib.get_close_matches(name, keys, cutoff=0.75) for name in names):
                raise _unresolved(error, key) from None
        except OmegaConfBaseException as error:
            raise _unresolved(error, key) from None
    if path is None:
        return None
    if not str(path):
        raise InputError(f"{key}: the path is empty. Write {key}=PATH.")
    return str(Path(os.path.expanduser(str(path))).absolute())  # noqa: PTH111


def in_folder(config: Config, folder: Path) -> Config:
    """Fill in what a resolved config could not know before its job had a folder."""
    number = folder.name if folder.name.isdecimal() else "0"
    filled = _map(config, lambda s: s.replace(_OUTPUT_DIR, str(folder)).replace(_NUMBER, number))
    return filled | {key: config[key] for key in ("system", "problem", "check") if key in config}


def escaped(value: Any) -> Any:
    """The same data, with text that OmegaConf will leave as it is."""
    return _map(value, lambda text: re.sub(r"(\\*)\$\{", r"\1\1\\${", text))


def _select(config: Config, key: str) -> Any:
    value = _at(config, key)
    if not any("${" in text or text == "???" for text in _texts(value)):
        return value
    setup_globals()  # Hydra's resolvers, such as `now`
    late = {"runtime.output_dir": _OUTPUT_DIR, "job.num": _NUMBER, "runtime.cwd": str(Path.cwd())}
    whole = merged(config, {"hydra": nest(escaped(late))})
    # The resolver `hydra:` reads a global. The same values are at hand under the key `hydra`.
    tree = OmegaConf.create(_map(whole, _readable_by_others))
    OmegaConf.update(tree, key, _map(value, _without_resolver), merge=False)
    found = OmegaConf.select(tree, key, throw_on_missing=True)
    if OmegaConf.is_config(found):
        return OmegaConf.to_container(found, resolve=True, throw_on_missing=True)
    return found


def _without_resolver(text: str) -> str:
    return re.sub(_OPENS + "hydra:", "${hydra.", text)


def _readable_by_others(text: str) -> str:
    """One key's malformed `${` must not spoil the others, or be blamed on them."""
    if "${" in text:
        try:
            OmegaConf.create([text])
        except GrammarParseError:
            return escaped(text)
    return _without_resolver(text)


def _unresolved(error: OmegaConfBaseException, key: str) -> UnresolvedError:
    key = error.full_key or key
    if isinstance(error, MissingMandatoryValue):
        return UnresolvedError(f"{key}: this needs a value. Add {key}=VALUE.")
    reason = str(error).partition("\n")[0]
    return UnresolvedError(f"{key}: can't interpolate: {reason}. For a literal ${{, write \\${{.")


def _at(config: Any, key: str) -> Any:
    for part in [key] if key in config else key.split("."):
        config = config.get(part) if isinstance(config, Mapping) else None
    return config


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


def _map(value: Any, change: Callable[[str], str]) -> Any:
    if isinstance(value, dict):
        return {key: _map(item, change) for key, item in value.items()}
    if isinstance(value, list):
        return [_map(item, change) for item in value]
    return change(value) if isinstance(value, str) else value
