"""From a command line's overrides to a config.

Hydra composes the groups and reads the values. The values are then set in plain data, so that
`${…}` in a user's text is never an interpolation, an optional key needs no `+`, and an unknown key
is refused by the code that knows the right ones.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override as Parsed
from hydra.errors import HydraException

from neural_ivp._errors import InputError, suggest
from neural_ivp.config.aliases import without_aliases
from neural_ivp.config.compose import compose_choices, explain, groups, loader, nest

PATHS = ("problem", "resume", "check", "hydra.run.dir", "hydra.sweep.dir")
_OPTIONAL = ("grid", "network", "experiment", "sweeps", "cluster", "logger")  # may be null
# In these parts of a problem, a new name is more likely a slip than an addition.
_NAMED = ("initial", "parameters", "let")
# Text that starts so is meant for Hydra's grammar, and is a mistake if that can't read it.
_GRAMMAR = ("[", "{", "'", '"', "choice(", "range(", "interval(", "glob(", "tag(", "int(")


@dataclass(frozen=True)
class Override:
    """One argument: `key=text`, `+key=text` or `~key`."""

    key: str
    text: str
    prefix: str = ""

    @classmethod
    def read(cls, argument: str) -> "Override":
        left, equals, text = argument.partition("=")
        key = left.lstrip("+~")
        prefix = left.removesuffix(key)
        if prefix not in ("", "+", "++", "~") or not all(key.split(".")):
            raise InputError(f"can't read {argument!r}. Write key=value, with no spaces round =.")
        if not equals and prefix != "~":
            example = f"problem={key}" if key.endswith((".yaml", ".yml")) else "system=pendulum"
            raise InputError(f"can't read {argument!r}. Write key=value, such as {example}")
        if key.endswith(".name") and key.removesuffix(".name") in groups():
            key = key.removesuffix(".name")
        return cls(key, text, prefix)

    def __str__(self) -> str:
        return f"~{self.key}" if self.prefix == "~" else f"{self.prefix}{self.key}={self.text}"

    def parse(self) -> Parsed | None:
        """The value in Hydra's grammar, or None if it is a path or a formula to take as it is."""
        try:
            # Hydra's grammar has no primes or accents in keys, and only a group's key matters.
            parsed = _parser().parse_overrides(
                [f"{self.key if self.key in groups() else 'key'}={self.text}"]
            )[0]
        except HydraException as error:
            if self.key in PATHS or not self.text.startswith(_GRAMMAR):
                return None
            error.override = str(self)  # type: ignore[attr-defined]
            raise explain(error, [str(self)]) from None
        if self.key not in PATHS or self.text == "null":
            return parsed
        if os.path.lexists(self.text):
            return None
        several = parsed.is_sweep_override() and self.key in ("problem", "check")
        quoted = self.text.startswith(("'", '"')) and not parsed.is_sweep_override()
        return parsed if several or quoted else None

    def varies(self) -> bool:
        """Whether it gives several values, or a range."""
        return self.prefix != "~" and (p := self.parse()) is not None and p.is_sweep_override()

    def value(self) -> Any:
        if self.prefix == "~":
            return None
        parsed = self.parse()
        if self.varies() and self.key not in PATHS:
            raise InputError(
                f"{self}: that is several values. Add -m to run each, or write a list as [a,b]."
            )
        value = self.text if parsed is None or parsed.is_sweep_override() else parsed.value()
        if self.key not in PATHS or value is None:
            return value
        if not value:
            raise InputError(f"{self.key}: the path is empty. Write {self.key}=PATH.")
        # Absolute, since the job may go on from another directory.
        return str(Path(os.path.expanduser(str(value))).absolute())  # noqa: PTH111


def configure(overrides: Sequence[Override]) -> tuple[dict[str, Any], str]:
    """The config that these overrides give, and the name of its problem."""
    choices = {o.key: o.value() for o in overrides if o.key in groups()}
    choices = {
        g: option for g, option in choices.items() if option is not None or g not in _OPTIONAL
    }
    config, name = compose_choices(choices)
    edits = [o for o in overrides if o.key.startswith("system.")]
    for override in overrides:
        if override.key not in groups() and override not in edits:
            value = override.value()
            if value is None and not _holds(config, override.key):
                raise InputError(f"{override}: there is no such setting to clear. Leave it out.")
            nest({override.key: value}, config)
    if (path := config.get("problem")) is not None:
        if choices.get("system"):
            raise InputError(
                f"system={choices['system']}: problem= takes the place of system. Give one of them."
            )
        config["system"], name = {}, Path(path).stem
    for override in edits:
        _edit(config, override, name)
    return without_aliases(config, choices, [o.key for o in overrides]), name


def _edit(config: dict[str, Any], override: Override, name: str) -> None:
    """Change the built-in system; or, beside a problem file, collect the change for later."""
    value = override.value()
    for part, change in nest({override.key: value})["system"].items():
        if config.get("problem") is not None:
            if part in ("lagrangian", "equations"):
                raise InputError(f"system.{part}: change it in {config['problem']} instead.")
        elif part in _NAMED and isinstance(change, dict):
            known = config["system"].setdefault(part, {})
            for key, item in change.items():
                key = key.replace("'", "_dot")
                if key not in known and "+" not in override.prefix:
                    hint = suggest(key, known) or f"To add it, write +{override}"
                    raise InputError(f"system.{part}.{key}: {name} has no {key} to change. {hint}")
                known[key] = item
                if item is None:
                    del known[key]
            continue
        nest({part: change}, config["system"])


def _holds(config: Any, key: str) -> bool:
    for part in key.split("."):
        if not isinstance(config, dict) or part not in config:
            return False
        config = config[part]
    return True


@cache
def _parser() -> OverridesParser:
    return OverridesParser.create(loader())
