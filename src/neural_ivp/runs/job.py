"""One run with a folder: what the command does for each set of overrides."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from neural_ivp._errors import InputError
from neural_ivp.config.compatibility import settings_for
from neural_ivp.config.defaults import with_defaults
from neural_ivp.config.interpolation import in_folder
from neural_ivp.config.nested import flatten
from neural_ivp.config.selection import select_problem
from neural_ivp.config.settings import Settings
from neural_ivp.problem import Problem
from neural_ivp.runs.folder import finished_status, unfinished
from neural_ivp.runs.signals import Signals, catch_signals
from neural_ivp.solution.record import RECORD, Record, read_record
from neural_ivp.training.demand import idle_gpus


@dataclass(frozen=True)
class Job:
    """Plain data, so that it can be sent to another process."""

    config: dict[str, Any]  # composed, without Hydra's own part
    name: str  # of the system
    folder: Path
    group: str | None = None  # the name of the sweep that it belongs to
    # Called now and then with the epoch and the error estimate. True stops the run as pruned.
    prune: Callable[[int, float], bool] | None = None
    quiet: bool = False  # no progress and no summary, for jobs that share a terminal


def check(job: Job) -> tuple[Problem, Settings]:
    """Raise `InputError` unless the job can run. Doesn't import torch."""
    problem = select_problem(job.config, job.name)
    return problem, settings_for(in_folder(with_defaults(job.config), job.folder), problem)


def run_job(job: Job) -> int:
    """Solve, and write the run's folder. Returns the exit status.

    If the folder holds an unfinished run with the same settings and problem, that run goes on.
    SIGINT, SIGTERM, SIGUSR1 and SIGUSR2 leave it unfinished, with the status 128 + the signal.
    """
    with catch_signals() as signals:
        status = _run(job, signals)
    if signals.number and status < 128:
        # It came too late for this run, but it must still stop whatever would follow.
        signal.raise_signal(signals.number)
    return status


def resume_job(folder: Path) -> Job:
    """The job of the unfinished run in `folder`, with the settings and the problem that it had."""
    folder = folder.expanduser().absolute()
    if not folder.is_dir():
        raise InputError(f"resume: {folder} is not a folder. Give the folder of an unfinished run.")
    if (record := read_record(folder)) is None:
        raise InputError(
            f"resume: {folder} has no {RECORD}, so no run has started there. Give the folder of "
            "one run. To go on with a sweep, repeat its command with the same hydra.sweep.dir."
        )
    if status := finished_status(folder):
        raise InputError(
            f"resume: the run in {folder} has already finished, with the status {status}. "
            "Its files are left as they are."
        )
    config = record.config | {"system": record.problem, "problem": None}
    return Job(config, record.name, folder, record.group)


@contextmanager
def _working_directory(job: Job) -> Iterator[None]:
    """Let a `_target_` name a module of the working directory, then obey `hydra.job.chdir`."""
    values, here = dict(flatten(job.config)), str(Path.cwd())
    if here not in sys.path and any(key.endswith("._target_") for key in values):
        sys.path.append(here)  # last, so that it hides no installed package
    if not values.get("hydra.job.chdir"):
        yield
        return
    job.folder.mkdir(parents=True, exist_ok=True)
    with chdir(job.folder):
        yield


def _run(job: Job, signals: Signals) -> int:
    problem, settings = check(job)
    from neural_ivp.runs.execution import Execution  # after the checks, since torch takes seconds
    from neural_ivp.runs.stopping import StopOnSignal
    from neural_ivp.training.trainer import connect, follow

    with _working_directory(job), connect(problem, settings) as ranks:
        status = 0
        if ranks.rank == 0:
            if not job.quiet and (warning := idle_gpus(problem, settings)):
                print(warning, file=sys.stderr)
            config = job.config
            if settings.check is not None:  # the run may be resumed from another directory
                config = config | {"check": str(Path(settings.check).expanduser().absolute())}
            record = Record(config, problem.name, problem.document, job.group)
            record = unfinished(job.folder, record) or record  # its checkpoint names that one
            status = Execution(
                problem, settings, record, job.folder, ranks, signals, job.prune, job.quiet
            ).run()
        else:
            follow(problem, settings, ranks, [StopOnSignal(signals)])
        # A task that left early could make SLURM end rank 0 while it writes.
        return ranks.first(status) if ranks.by_srun else status
