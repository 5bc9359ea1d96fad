"""Small jobs, and ways to stop them at a chosen epoch."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from neural_ivp.config.options import compose_options
from neural_ivp.runs.job import Job
from neural_ivp.training.trainer import follow

SMALL = {"optimiser": "adam", "epochs": 12, "width": 6, "N_T": 16}


def job(folder, prune=None, problem=None, **options):
    config = compose_options({"reference": "none", "samples": 11, "system.time": [0, 3]} | options)
    return Job(config | {"problem": problem}, "henon", folder, prune=prune, quiet=True)


def result(folder):
    return json.loads((folder / "result.json").read_text())


def answer(folder):
    """All that a resumed run must repeat exactly."""
    files = {name: (folder / name).read_bytes() for name in ("solution.csv", "metrics.csv")}
    return files, result(folder) | {"seconds": None}


def starts(folder):
    return [start["epoch"] for start in json.loads((folder / "run.json").read_text())["starts"]]


def follow_each(cases, ranks):
    """Let one set of ranks serve many runs, since each process takes seconds to start."""
    for problem, settings in cases:
        follow(problem, settings, ranks)


@contextmanager
def python(script, *arguments, **options):
    process = subprocess.Popen(
        [sys.executable, "-c", script, *map(str, arguments)],
        cwd=Path(__file__).parents[1],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        **options,
    )
    with process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)
