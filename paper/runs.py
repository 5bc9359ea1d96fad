"""The runs behind the figures: what each is called, how it is made, and what is kept of it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.config.compose import compose
from neural_ivp.config.selection import select_problem
from neural_ivp.problem import Problem
from neural_ivp.problem.layout import Layout
from paper.presets import prepare

HARMONIC_TIMES = (0.1, 0.3, 0.6, 1, 1.5, 2, 3, 5, 10, 20, 50, 100)
DESCENT_SEEDS = (0, 1, 2)
PENDULUMS = (*(f"{kind}_{i}" for kind in ("closed", "open") for i in (1, 2, 3, 4)), "unstable")
TOO_LONG = ("open_2", "unstable")  # on [0, 10], where Adam misses them
ORBITS = ("henon", "henon_quasiperiodic")
GRIDS = (256, 512)


def _harmonic(duration: float) -> tuple[str, ...]:
    """With momentum, descent needs a number of epochs that grows as T."""
    epochs = 150 + round(30 * duration)
    return "experiment=harmonic", f"system.time=[0,{duration}]", f"epochs={epochs}"


RUNS: dict[str, tuple[str, ...]] = {
    **{f"{o}_{n}": (f"experiment={o}", f"N_T={n}") for n in GRIDS for o in ORBITS},
    **{f"pendulum_{name}": (f"experiment=pendulum_{name}",) for name in PENDULUMS},
    **{
        f"long_{name}": (f"experiment=pendulum_{name}", "system.time=[0,10]", "epochs=6000")
        for name in TOO_LONG
    },
    "free_particle": ("experiment=free_particle",),
    "gravity": ("experiment=gravity",),
    **{
        f"descent_{seed}": ("experiment=free_particle", "ensemble=1", f"seed={seed}")
        for seed in DESCENT_SEEDS
    },
    **{f"harmonic_{duration}": _harmonic(duration) for duration in HARMONIC_TIMES},
}
"""The overrides of each run, as `train.py` takes them. The longest come first."""

_NO_EFFECT = {"trainer", "logger", "cluster"}  # on the numbers


@dataclass(frozen=True)
class SavedRun:
    overrides: list[str]
    problem: Problem
    result: dict[str, Any]  # as in result.json
    metrics: dict[str, Array]  # as in metrics.csv
    t: Array
    state: Array  # (state, t)


def is_done(overrides: Sequence[str], path: Path) -> bool:
    """Whether `path` holds a run with these very settings. Editing a preset makes it stale."""
    if not path.exists():
        return False
    with np.load(path) as saved:
        then, now = json.loads(saved["about"].item())["config"], compose(overrides)
    return all(then[key] == now[key] for key in (then.keys() & now.keys()) - _NO_EFFECT)


def train_run(overrides: Sequence[str], path: Path) -> None:
    from neural_ivp.pipeline import execute  # a page of finished runs needs no Lightning

    problem, settings = prepare(overrides)
    run = execute(problem, settings)
    t = np.linspace(*problem.time, settings.samples)
    metrics = run.metrics.table()
    about = {
        "overrides": list(overrides),
        "config": compose(overrides),
        "result": run.result.to_dict(),
        "columns": list(metrics),
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial.npz")
    np.savez_compressed(
        partial,
        about=json.dumps(about),
        metrics=list(metrics.values()),
        t=t,
        state=Layout(problem.orders).state(run.trajectory(t)),
    )
    partial.replace(path)


def load_run(path: Path) -> SavedRun:
    with np.load(path) as saved:
        about = json.loads(saved["about"].item())
        return SavedRun(
            overrides=about["overrides"],
            problem=select_problem(about["config"]),
            result=about["result"],
            metrics=dict(zip(about["columns"], saved["metrics"], strict=True)),
            t=saved["t"],
            state=saved["state"],
        )
