"""Error against time, beside neurodiffeq and DeepXDE."""

import os
import warnings
from collections.abc import Iterator, Sequence
from importlib import import_module

import torch

from benchmarks.peers import PEERS
from benchmarks.peers.recipe import PATIENT, RECIPES, Stopwatch
from benchmarks.problems import HENON, PENDULUM, PREDATOR_PREY, Array
from benchmarks.store import RESULTS, Row, load
from benchmarks.timing import isolated

CASES = {"Hénon–Heiles": HENON, "Pendulum": PENDULUM, "Predator–prey": PREDATOR_PREY}
TRIAL_SECONDS = 12
RACE_SECONDS = 300


def tuning() -> Iterator[Row]:
    """A short trial of every recipe, for each peer on each problem."""
    trials = [
        (name, label, case.truth())
        for name, case in CASES.items()
        for label, recipe in RECIPES.items()
        if recipe.first_order or case.coordinates < len(case.initial)
    ]
    for peer in PEERS:
        yield from isolated(_train, peer, trials, TRIAL_SECONDS)


def peers() -> Iterator[Row]:
    """Five minutes for each peer on each problem, with the recipe that did best in `tuning`."""
    trials = load(RESULTS, "tuning")["rows"]
    for name, case in CASES.items():
        for peer in PEERS:
            own = [row for row in trials if (row["problem"], row["solver"]) == (name, peer)]
            best = min(own, key=lambda row: row["error"])
            recipe = best["recipe"] if best["error"] < 0.5 else next(iter(PATIENT))
            yield from isolated(_train, peer, [(name, recipe, case.truth())], RACE_SECONDS)


def _train(peer: str, runs: Sequence[tuple[str, str, Array]], budget: float) -> list[Row]:
    """Both peers change torch's defaults, so this needs a process of its own."""
    os.environ["DDE_BACKEND"] = "pytorch"
    train = import_module(f"benchmarks.peers.with_{peer.lower()}").train
    # neurodiffeq sets a default device, which puts a Python call before every torch function.
    torch.set_default_device(None)
    warnings.filterwarnings("ignore", "Setting n_batches_valid=0")  # its `best_nets` go unused
    recipes = RECIPES | PATIENT
    name, recipe, truth = runs[0]
    train(CASES[name], recipes[recipe], Stopwatch(truth, 0))  # torch imports more on first use
    rows = []
    for name, recipe, truth in runs:
        torch.manual_seed(0)
        stopwatch = Stopwatch(truth, budget)
        train(CASES[name], recipes[recipe], stopwatch)
        row = {"problem": name, "solver": peer, "recipe": recipe, "error": stopwatch.curve[-1][1]}
        rows.append(row | {"curve": stopwatch.curve})
    return rows
