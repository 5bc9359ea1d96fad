"""Read the arguments, and start the run or multirun that they ask for."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import yaml

from neural_ivp._errors import InputError, suggest
from neural_ivp._folders import folder_of_step, output_folder
from neural_ivp.cli.usage import usage
from neural_ivp.config.overrides import Override, configure
from neural_ivp.runs import job as jobs

_FLAGS = ("-h", "--help", "-m", "--multirun", "--cfg")
_OF_MULTIRUN = ("sweeps", "cluster", "hydra.sweep", "hydra/sweeper", "hydra.launcher")


def dispatch(arguments: Sequence[str]) -> int:
    flags, overrides = _read(arguments)
    if flags & {"-h", "--help"}:
        print(usage(), end="")
        return 0
    if any(o.key == "resume" and o.value() is not None for o in overrides):
        return _resume(flags, overrides)
    if flags & {"-m", "--multirun"}:
        if "--cfg" in flags:
            raise InputError("--cfg: this shows the settings of one run. Leave out -m.")
        from neural_ivp.sweeping.start import run_multirun

        return run_multirun(overrides)
    return _single(overrides, show="--cfg" in flags)


def _read(arguments: Sequence[str]) -> tuple[set[str], list[Override]]:
    flags, overrides = set(), []
    for previous, argument in zip(["", *arguments], arguments, strict=False):
        if argument in _FLAGS:
            flags.add(argument)
        elif argument.startswith("-"):
            hint = suggest(argument, _FLAGS)
            raise InputError(f"{argument}: there is no such flag. {hint} A setting is key=value.")
        elif (previous, argument) != ("--cfg", "job"):
            overrides.append(Override.read(argument))
    return flags, overrides


def _single(overrides: list[Override], show: bool) -> int:
    chosen = None
    for override in overrides:
        if override.key == "hydra.run.dir":
            chosen = override.value()
        elif override.key.startswith(_OF_MULTIRUN):
            raise InputError(f"{override}: this is a setting of a multirun. Add -m.")
        elif override.key.startswith(("hydra.", "hydra/")):
            raise InputError(f"{override}: of Hydra's own settings, a run has only hydra.run.dir.")
    config, name = configure([o for o in overrides if o.key != "hydra.run.dir"])
    job = jobs.Job(config, name, Path())
    _, settings = jobs.check(job)
    if show:
        print(yaml.safe_dump(config, sort_keys=False, allow_unicode=True), end="")
        return 0
    if max(settings.trainer.ranks, settings.trainer.up_to) > 1:
        chosen = chosen or folder_of_step()
    with output_folder(chosen, "hydra.run.dir") as folder:
        return jobs.run_job(replace(job, folder=folder))


def _resume(flags: set[str], overrides: list[Override]) -> int:
    resume = next(o for o in overrides if o.key == "resume")
    if others := [*flags, *(str(o) for o in overrides if o is not resume)]:
        raise InputError(
            f"{others[0]}: a resumed run goes on in its folder, with the settings it had. "
            "Give resume=DIR alone."
        )
    return jobs.run_job(jobs.resume_job(Path(resume.value())))
