"""The command's flags, which are Hydra's."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from neural_ivp._errors import InputError, suggest
from neural_ivp.config.search_path import SearchPath

_INFO = ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath")
_CHOICES = {"--cfg": ("job", "hydra", "all"), "--info": _INFO}  # the first is the default
_SHORT = {"--cfg": "-c", "--info": "-i"}
_SWITCHES = (
    ("--help", "-h"),
    ("--hydra-help",),
    ("--version",),
    ("--resolve",),
    ("--run", "-r"),
    ("--multirun", "-m"),
    ("--shell-completion", "-sc"),
)
_WITH_VALUE = (
    ("--package", "-p"),
    ("--config-name", "-cn"),
    ("--config-dir", "-cd"),
    ("--config-path", "-cp"),
)
_NAMES = [*(n for names in (*_SWITCHES, *_WITH_VALUE, *_SHORT.items()) for n in names)]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message.removeprefix('argument ')}. See --help.")


def read_flags(arguments: Sequence[str]) -> argparse.Namespace:
    """The flags, with the other arguments as `overrides`. They may come in any order."""
    parser = _Parser(add_help=False, allow_abbrev=False)
    parser.add_argument("overrides", nargs="*")
    for names in _SWITCHES:
        parser.add_argument(*names, action="store_true")
    for names in _WITH_VALUE:
        parser.add_argument(*names)
    for name, choices in _CHOICES.items():
        parser.add_argument(name, _SHORT[name], choices=choices)
    flags = parser.parse_intermixed_args(_spelt_out(arguments))
    _check(flags)
    return flags


def is_of_search_path(argument: str) -> bool:
    return argument.lstrip("+").startswith("hydra.searchpath=")


def search_path_of(flags: argparse.Namespace) -> SearchPath:
    name = (flags.config_name or "config").removesuffix(".yaml")
    last = [text.lstrip("+") for text in flags.overrides if is_of_search_path(text)][-1:]
    return SearchPath(name, flags.config_path, flags.config_dir, tuple(last))


def _spelt_out(arguments: Sequence[str]) -> list[str]:
    """Refuse unknown flags, and give a bare `--cfg` its default, lest it take an override."""
    result = []
    for argument, following in zip(arguments, [*arguments[1:], "-"], strict=False):
        if argument.startswith("-") and (name := argument.partition("=")[0]) not in _NAMES:
            hint = suggest(name, [n for n in _NAMES if n.startswith("--")])
            raise InputError(f"{argument}: there is no such flag. {hint} A setting is key=value.")
        result.append(argument)
        for name, choices in _CHOICES.items():
            if (
                argument in (name, _SHORT[name])
                and not following.isalpha()
                and following not in choices
            ):
                result.append(choices[0])
    return result


def _check(flags: argparse.Namespace) -> None:
    if flags.cfg and flags.multirun and not flags.help:
        raise InputError("--cfg: this shows the settings of one run. Leave out -m.")
    commands = ("run", "multirun", "cfg", "info", "shell_completion")
    given = [f"--{name.replace('_', '-')}" for name in commands if getattr(flags, name)]
    if len(given) > 1 and not flags.help:
        raise InputError(f"{' and '.join(given)}: give only one of these.")
    for name in ("resolve", "package"):
        if getattr(flags, name) and not (flags.cfg or flags.help):
            raise InputError(f"--{name}: this goes with --cfg. Add --cfg job.")
    for name in ("config_dir", "config_path"):
        if (given_path := getattr(flags, name)) is not None:
            if not (path := Path(given_path).expanduser().absolute()).is_dir():
                raise InputError(f"--{name.replace('_', '-')}: {path} is not a folder.")
            setattr(flags, name, path)
