"""Read the arguments, and start the run or multirun that they ask for."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from importlib import metadata
from pathlib import Path

from neural_ivp._errors import InputError
from neural_ivp._folders import folder_of_step, output_folder
from neural_ivp.cli.flags import is_of_search_path, read_flags, search_path_of
from neural_ivp.cli.inspection import complete, show
from neural_ivp.cli.usage import usage
from neural_ivp.config.compose import load_plain
from neural_ivp.config.overrides import Override, configure, folder_setting, for_hydra
from neural_ivp.config.search_path import current, searching
from neural_ivp.runs import job as jobs

_OF_MULTIRUN = (
    "sweeps",
    "cluster",
    "hydra.sweep",
    "hydra/sweeper",
    "hydra.launcher",
    "hydra/launcher",
)
_OF_RUN = ("hydra.run.dir", "hydra.job.chdir", "hydra.job.name", "hydra.job.config", "hydra.mode")


def dispatch(arguments: Sequence[str]) -> int:
    flags = read_flags(arguments)
    if flags.version:
        print(f"neural-ivp {metadata.version('neural-ivp')}")
        return 0
    with searching(search_path_of(flags)):
        if flags.help:
            print(usage(), end="")
        elif flags.shell_completion:
            complete(flags.overrides)
        else:
            return _follow(flags, arguments)
    return 0


def _follow(flags: Namespace, arguments: Sequence[str]) -> int:
    overrides = [Override.read(text) for text in flags.overrides if not is_of_search_path(text)]
    if any(o.key == "resume" and o.value() is not None for o in overrides):
        return _resume(arguments)
    _warn_of_hidden_files(flags, overrides)
    if flags.cfg or flags.info or flags.hydra_help:
        show(flags, overrides)
        return 0
    if flags.multirun or _mode(overrides) == "MULTIRUN":
        from neural_ivp.sweeping.start import run_multirun

        return run_multirun([o for o in overrides if o.key != "hydra.mode"])
    return _single(overrides)


def _mode(overrides: list[Override]) -> str | None:
    """`hydra.mode`, from the command line or from a file."""
    deciding = [o for o in overrides if o.key == "hydra.mode" or not o.key.startswith("hydra")]
    return load_plain(for_hydra([o for o in deciding if not o.varies()]))["hydra"]["mode"]


def _warn_of_hidden_files(flags: Namespace, overrides: list[Override]) -> None:
    named = [(o.key, option) for o in overrides for option in o.text.split(",")]
    for group, option in [*named, ("", flags.config_name and current().config_name)]:
        if path := current().hidden(group, option):
            message = f"{path} is not used, since the shipped {option} is found first. Rename it."
            print(f"neural-ivp: {message}", file=sys.stderr)


def _single(overrides: list[Override]) -> int:
    for override in overrides:
        if override.key.startswith(_OF_MULTIRUN):
            raise InputError(f"{override}: this is a setting of a multirun. Add -m.")
        if override.key.startswith(("hydra.", "hydra/")) and not override.key.startswith(_OF_RUN):
            raise InputError(
                f"{override}: of Hydra's own settings, a run has only hydra.searchpath, "
                f"{', '.join(_OF_RUN)}."
            )
    config, name = configure(overrides)
    job = jobs.Job(config, name, Path())
    _, settings = jobs.check(job)
    chosen: str | Path | None = folder_setting(overrides, "hydra.run.dir")
    if max(settings.trainer.ranks, settings.trainer.up_to) > 1:
        chosen = chosen or folder_of_step()
    with output_folder(chosen, "hydra.run.dir") as folder:
        return jobs.run_job(replace(job, folder=folder))


def _resume(arguments: Sequence[str]) -> int:
    resume = next(text for text in arguments if text.lstrip("+").startswith("resume="))
    if others := [text for text in arguments if text != resume]:
        raise InputError(
            f"{others[0]}: a resumed run goes on in its folder, with the settings it had. "
            "Give resume=DIR alone."
        )
    return jobs.run_job(jobs.resume_job(Path(Override.read(resume).value())))
