"""A multirun that release 0.1.0 left unfinished, or in SLURM's queue, goes on."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from sweeps.support import result, starts, summary

from neural_ivp.cli import run
from neural_ivp.config.overrides import Override, configure


def test_config_has_gained_keys_since_the_release(stored):
    """So the tests of stored work show that it survives new settings."""
    released = json.loads(Path("multirun/1/run.json").read_text())["config"]
    today, _ = configure([Override("optimiser", "adam")])
    assert today.keys() - released.keys()


def test_multirun_with_another_value_for_a_new_key_is_refused(stored, capsys):
    command = [*Path("multirun.txt").read_text().split(), "hydra.sweep.dir=multirun"]
    assert run([*command, "callbacks.timer._target_=lightning.pytorch.callbacks.Timer"]) == 2
    assert "other settings" in capsys.readouterr().err


def test_unfinished_multirun_goes_on(stored):
    finished = Path("multirun/0/result.json").read_bytes()
    assert run([*Path("multirun.txt").read_text().split(), "hydra.sweep.dir=multirun"]) == 3
    assert Path("multirun/0/result.json").read_bytes() == finished
    assert [starts(f"multirun/{number}") for number in range(3)] == [[0], [0, 5], [0]]
    assert [(row["status"], row["epochs"]) for row in summary("multirun")] == [
        ("not_converged", "12")
    ] * 3


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the pickle holds 3.11's bytecode")
def test_job_in_the_queue_runs_after_an_upgrade(stored):
    """The command is the one that submitit's job script gives to srun."""
    Path("checkout").symlink_to(Path(__file__).parents[2])
    node = {"SUBMITIT_EXECUTOR": "slurm", "SLURM_JOB_ID": "7", "SLURM_JOB_NODELIST": "localhost"}
    command = [sys.executable, "-u", "-m", "submitit.core._submit", "queued/slurm"]
    subprocess.run(command, env=os.environ | node, check=True, timeout=280)
    unbroken = result("multirun/0")
    assert result("queued/0")["epochs"] == unbroken["epochs"]
    assert result("queued/0")["cost"] == pytest.approx(unbroken["cost"], rel=1e-4)
