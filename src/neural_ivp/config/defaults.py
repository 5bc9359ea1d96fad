"""Fill in the settings that a config lacks: one stored by an earlier version, or a user's own."""

from collections.abc import Mapping
from typing import Any

from neural_ivp.config.nested import Config, merged
from neural_ivp.config.shipped import compose_shipped, options_of

_NAMED = ("optimiser", "activation", "cost", "logger")  # sections whose `name` is their option


def with_defaults(config: Mapping[str, Any]) -> Config:
    """The config, with today's default for each key that it lacks.

    So a new key's default must be what runs did before there was such a key.
    """
    choices = {}
    for group in _NAMED:
        section = config.get(group)
        if isinstance(section, dict) and section.get("name") in options_of(group):
            choices[group] = section["name"]
        elif group == "optimiser" and isinstance(section, dict) and section.get("_target_"):
            choices[group] = "adam"
    defaults = compose_shipped(choices)
    del defaults["system"]
    return merged(defaults, config)


def comparable(config: Mapping[str, Any]) -> Config:
    """A form that is equal for two configs with the same settings, whichever version wrote them."""
    complete = with_defaults(config)
    complete.pop("hydra", None)  # how a job is started has no bearing on its answer
    return _without_blanks(complete)


def comparable_problem(document: Mapping[str, Any]) -> Config:
    """The same for a problem's document, without the remarks on how its tables were read."""

    def without(table: Any, *remarks: str) -> Any:
        if not isinstance(table, dict):
            return table
        return {key: value for key, value in table.items() if key not in remarks}

    plain = dict(document)
    if "data" in plain:
        plain["data"] = without(plain["data"], "# columns", "# origin")
    if isinstance(inputs := plain.get("inputs"), dict):
        plain["inputs"] = {name: without(table, "origin") for name, table in inputs.items()}
    return plain


def _without_blanks(config: Config) -> Config:
    inner = {k: _without_blanks(v) if isinstance(v, dict) else v for k, v in config.items()}
    return {key: value for key, value in inner.items() if value not in (None, {}, [])}
