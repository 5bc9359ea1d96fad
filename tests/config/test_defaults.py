"""`solve`'s quick composition, and stored configs that lack newer keys."""

import subprocess
import sys

import pytest

from neural_ivp.config import defaults
from neural_ivp.config.compose import load_plain
from neural_ivp.config.nested import merged
from neural_ivp.config.shipped import GROUPS, compose_shipped, options_of
from neural_ivp.solution.record import Record

LONGEST = max(len(options_of(group)) for group in GROUPS)


@pytest.mark.parametrize(
    "choices",
    [
        {},
        {"network": "linear"},
        {"optimiser": "levenberg_marquardt"},
        *({g: options_of(g)[n] for g in GROUPS if n < len(options_of(g))} for n in range(LONGEST)),
    ],
    ids=lambda choices: "-".join(choices.values()),
)
def test_shipped_options_compose_as_hydra_composes_them(choices):
    by_hydra = load_plain([f"{group}={option}" for group, option in choices.items()])
    del by_hydra["hydra"]
    assert compose_shipped(choices) == by_hydra


def test_checking_solves_options_imports_neither_hydra_nor_torch():
    script = """
import sys
from neural_ivp.config.options import prepare
prepare("pendulum", {"optimiser": "adam", "activation": {"formula": "u*tanh(u)"}})
print({"hydra", "omegaconf", "torch"} & sys.modules.keys())
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_new_key_changes_neither_a_fingerprint_nor_which_runs_are_the_same(monkeypatch):
    def record(config):
        return Record(config, "henon", config["system"], None)

    old, added = compose_shipped({"optimiser": "adam"}), {"new": 3, "optimiser": {"newer": True}}
    fingerprint = record(old).fingerprint
    monkeypatch.setattr(defaults, "compose_shipped", lambda c: merged(compose_shipped(c), added))
    assert record(old).fingerprint == fingerprint
    assert record(old).is_same_run(record(merged(old, added)))
    assert not record(old).is_same_run(record(merged(old, {"new": 4})))
    assert not record(old).is_same_run(record(merged(old, {"seed": 1})))
