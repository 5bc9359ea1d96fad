"""From a command line's overrides to a config.

Hydra composes the groups and reads the values. The values are then set in plain data, so that a
formula needs no quotes, an optional key needs no `+`, and an unknown key is refused by the code
that knows the right ones. Interpolations are resolved last.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import Override as Parsed
from hydra.errors import HydraException

from neural_ivp._errors import InputError
from neural_ivp.config.aliases import is_label, without_aliases
from neural_ivp.config.beside import locate_tables, located
from neural_ivp.config.compose import explain, groups, load_plain, no_option
from neural_ivp.config.defaults import with_defaults
from neural_ivp.config.edits import apply_edit
from neural_ivp.config.interpolation import escaped, resolve, resolve_key, resolve_path
from neural_ivp.config.nested import Config, merged, nest
from neural_ivp.config.search_path import current, searching
from neural_ivp.config.shipped import GROUPS
from neural_ivp.problem.document import FORMS

_INPUTS = ("problem", "resume", "check")
PATHS = (*_INPUTS, "hydra.run.dir", "hydra.sweep.dir")
_REQUIRED = ("system", "activation", "cost", "trainer", "optimiser")  # other groups may be null
_HYDRAS_FOLDER = "{}/${{now:%Y-%m-%d}}/${{now:%H-%M-%S}}"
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
        group, _, rest = key.partition(".")
        # `logger.name` may be the name of a run instead, which other overrides decide.
        if rest == "name" and group in groups() and set(text.split(",")) <= set(groups()[group]):
            key = group
        return cls(key, text, prefix)

    def __str__(self) -> str:
        return f"~{self.key}" if self.prefix == "~" else f"{self.prefix}{self.key}={self.text}"

    def parse(self) -> Parsed | None:
        """The value in Hydra's grammar, or None if it is a path or a formula to take as it is."""
        try:
            # Hydra's grammar has no primes or accents in keys, and only a group's key matters.
            parsed = current().parser.parse_overrides(
                [f"{self.key if self.key in groups() else 'key'}={self.text}"]
            )[0]
        except HydraException as error:
            if self.key in PATHS or not self.text.startswith(_GRAMMAR):
                return self._formulas()
            error.override = str(self)  # type: ignore[attr-defined]
            raise explain(error, [str(self)]) from None
        if self.key not in PATHS or self.text == "null":
            return parsed
        if os.path.lexists(self.text):
            return None
        several = parsed.is_sweep_override() and self.key in ("problem", "check")
        quoted = self.text.startswith(("'", '"')) and not parsed.is_sweep_override()
        return parsed if several or quoted else None

    def _formulas(self) -> Parsed | None:
        """`u*tanh(u),max(u,0)^3` is two activations, though Hydra's grammar has no formulas."""
        if self.key not in ("activation.formula", "activation.cdf"):
            return None
        depths = accumulate((sign == "(") - (sign == ")") for sign in self.text)
        signs = [
            "','" if pair == (",", 0) else pair[0] for pair in zip(self.text, depths, strict=True)
        ]
        return Override(self.key, f"'{''.join(signs)}'").parse() if "','" in signs else None

    def varies(self) -> bool:
        """Whether it gives several values, or a range."""
        return self.prefix != "~" and (p := self.parse()) is not None and p.is_sweep_override()

    def typed(self) -> Any:
        """The value, with a path as it was typed."""
        if self.prefix == "~":
            return None
        parsed = self.parse()
        if self.varies() and self.key not in PATHS:
            raise InputError(
                f"{self}: that is several values. Add -m to run each, or write a list as [a,b]."
            )
        return self.text if parsed is None or parsed.is_sweep_override() else parsed.value()

    def value(self) -> Any:
        """The value, with a path made absolute but not interpolated."""
        value = self.typed()
        return resolve_path({self.key: escaped(value)}, self.key) if self.key in PATHS else value


def configure(overrides: Sequence[Override]) -> tuple[Config, str]:
    """The job's config that these overrides give, and the name of its problem."""
    whole = compose_whole(overrides)
    choices = whole["hydra"]["runtime"]["choices"]
    for key in _INPUTS:
        if all(override.key != key for override in overrides):
            whole[key] = located(whole.get(key), choices)
        whole[key] = escaped(resolve_path(whole, key))
    config = resolve(whole)
    locate_tables(config["system"], choices)
    if resolve_key(whole, "hydra.job.chdir"):
        config["hydra"] = {"job": {"chdir": True}}
    if config["problem"] is not None:
        return config, Path(config["problem"]).stem
    return config, choices.get("system") or "system"


def configure_choices(choices: Mapping[str, object], values: Mapping[str, Any]) -> Config:
    """The config for an option of each of some groups. It may interpolate numbers in `values`."""
    with searching(current()):
        for group, option in choices.items():
            if option not in groups()[group]:
                raise no_option(group, option, groups()[group])
        numbers = {key: value for key, value in values.items() if type(value) in (int, float)}
        return configure([Override(k, str(v)) for k, v in {**choices, **numbers}.items()])[0]


def folder_setting(overrides: Sequence[Override], key: str) -> str | None:
    """The folder that `hydra.run.dir` or `hydra.sweep.dir` names, if the user has set it."""
    whole = compose_whole([o for o in overrides if o.key in PATHS[-2:] or not o.varies()])
    kind = key.split(".")[1]
    default = _HYDRAS_FOLDER.format("outputs" if kind == "run" else "multirun")
    unset = whole["hydra"][kind]["dir"] == default and all(o.key != key for o in overrides)
    return None if unset else resolve_path(whole, key)


def for_hydra(overrides: Sequence[Override]) -> list[str]:
    """The overrides that Hydra applies itself: choices of groups, and its own settings."""
    passed = {}
    for override in _chosen_by_name(overrides):
        key = override.key
        if key in groups():
            passed[key] = _choice(override)
        elif "@" in key or "/" in key or (key.startswith("hydra.") and key not in PATHS):
            override.value()  # refuses several values
            passed[key] = str(override)
    return [text for text in passed.values() if text]


def compose_whole(overrides: Sequence[Override]) -> Config:
    """The config with Hydra's own part, before its interpolations are resolved."""
    overrides = _chosen_by_name(overrides)
    passed = for_hydra(overrides)
    config = load_plain(passed)
    own = [o for o in overrides if o.key in PATHS or not _is_hydras(o.key)]
    given = [o.key for o in own]
    if config.get("problem") is not None and "problem" not in given:  # a file names the problem
        if not any(o.key == "system" for o in overrides):
            config = load_plain([*passed, "~system"])  # so that only that file's edits are left
    elif any(o.key == "problem" and o.typed() is not None for o in own):
        config["system"] = {}
    choices = config["hydra"]["runtime"]["choices"]
    config = with_defaults({"system": {}} | config)
    for override in own:
        if not override.key.startswith("system."):
            if (value := override.typed()) is None and not _holds(config, override.key):
                raise InputError(f"{override}: there is no such setting to clear. Leave it out.")
            nest({override.key: value}, config)
    if config["problem"] is not None and (chosen := [o for o in overrides if o.key == "system"]):
        raise InputError(f"{chosen[-1]}: problem= takes the place of system. Give one of them.")
    for override in own:
        if override.key.startswith("system."):
            _edit(config, override, choices.get("system") or "the system")
    _list_overrides(config["hydra"], overrides)
    return without_aliases(config, choices, given)


def _is_hydras(key: str) -> bool:
    return key in groups() or "@" in key or "/" in key or key.startswith("hydra.")


def _chosen_by_name(overrides: Sequence[Override]) -> list[Override]:
    """`activation.name=gelu` is `activation=gelu`."""
    keys, result = [o.key for o in overrides], []
    for override in overrides:
        group, _, rest = override.key.partition(".")
        names = rest == "name" and group in GROUPS and not is_label(group, override.text, keys)
        result.append(Override(group, override.text, override.prefix) if names else override)
    return result


def _choice(override: Override) -> str | None:
    """A group's override in Hydra's grammar. A null leaves an optional group at its default."""
    group, value = override.key, override.value()
    if value is None and group not in _REQUIRED:
        shipped = group in (*GROUPS, "experiment", "sweeps", "cluster")
        return f"~{group}" if override.prefix == "~" and not shipped else None
    several = isinstance(value, list) and group not in GROUPS
    for option in value if several else [value]:
        if option is None or str(option) not in groups()[group]:
            raise no_option(group, option, groups()[group])
    return f"{group}={override.text}"


def _edit(config: Config, override: Override, name: str) -> None:
    """Change the chosen system; or, beside a problem file, collect the change for later."""
    for part, change in nest({override.key: override.value()})["system"].items():
        if config["problem"] is not None and part in FORMS:
            raise InputError(f"system.{part}: change it in {config['problem']} instead.")
        if config["problem"] is not None or part in ("scales", "fit"):
            config["system"] = merged(config["system"], {part: change})
        else:
            apply_edit(config["system"], part, change, name, may_add="+" in override.prefix)


def _list_overrides(hydra: Config, overrides: Sequence[Override]) -> None:
    """Hydra has seen only some of them, so its own lists are incomplete."""
    task = [o for o in overrides if not o.key.startswith(("hydra.", "hydra/"))]
    style = hydra["job"]["config"]["override_dirname"]
    named = sorted(str(o) for o in task if o.key not in style["exclude_keys"])
    dirname = style["item_sep"].join(named).replace("=", style["kv_sep"])
    hydra["job"]["override_dirname"] = escaped(dirname)
    hydra["overrides"]["task"] = escaped([str(o) for o in task])


def _holds(config: Any, key: str) -> bool:
    for part in key.split("."):
        if not isinstance(config, dict) or part not in config:
            return False
        config = config[part]
    return True
