"""One run with a folder: what the command does for each set of overrides."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from neural_ivp.config.selection import check_compatible, select_problem
from neural_ivp.config.settings import Settings, read_settings
from neural_ivp.problem import Problem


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
    settings = read_settings(job.config)
    problem = select_problem(job.config, job.name)
    check_compatible(settings, problem)
    return problem, settings


def run_job(job: Job) -> int:
    """Solve, and write the run's folder. Returns the exit status."""
    problem, settings = check(job)
    from neural_ivp.reporting import Progress, print_summary, write_run
    from neural_ivp.solution.run import execute

    run = execute(problem, settings, [] if job.quiet else [Progress()])
    write_run(run, job.folder)
    if not job.quiet:
        print_summary(run, job.folder)
    return 0 if run.result.status == "converged" else 3
