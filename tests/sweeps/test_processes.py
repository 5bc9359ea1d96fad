"""Multiruns with real training, in real processes."""

import os
import signal
import subprocess
from pathlib import Path

from sweeps.support import SMALL, TRAIN, result, started, starts, summary, wait_until

OWN_SWEEP = """# @package _global_
defaults:
  - override /hydra/sweeper: optuna
epochs: 100000000
hydra:
  sweeper:
    n_trials: 2
    params:
      optimiser.lr: interval(1e-3, 1e-2)
"""


def children(process):
    listed = subprocess.check_output(["pgrep", "-P", str(process.pid), "-f", "spawn_main"])
    return [int(pid) for pid in listed.split()]


def test_parallel_jobs_go_on_past_a_miss():
    arguments = ["-m", "cluster=local", "cluster.jobs=2", "activation=relu,gelu", "samples=11"]
    done = subprocess.run(
        [*TRAIN, *arguments, "hydra.sweep.dir=a b,é"], capture_output=True, text=True, timeout=300
    )
    assert (done.returncode, done.stderr) == (0, "")
    rows = summary("a b,é")
    assert [(row["activation"], row["status"]) for row in rows] == [
        ("gelu", "converged"),
        ("relu", "not_converged"),
    ]
    assert 'href="1/report.html"' in Path("a b,é/report.html").read_text()


def test_users_own_sweep_outlives_a_killed_trial_and_stops_on_ctrl_c():
    Path("sweeps").mkdir()
    Path("sweeps/mine.yaml").write_text(OWN_SWEEP)
    command = [*TRAIN, "-m", "sweeps=mine", *SMALL, "trainer.checkpoint_seconds=0.1"]
    with started(*command, "hydra.sweep.dir=out") as driver:
        wait_until(Path("out/.multirun/0.run.lock").exists, driver)
        os.kill(children(driver)[0], signal.SIGKILL)
        wait_until(Path("out/1/last.ckpt").exists, driver)
        driver.send_signal(signal.SIGINT)
        assert driver.wait(120) == 128 + signal.SIGINT
    assert "SIGKILL" in result("out/0")["message"]
    assert [row["status"] for row in summary("out")] == ["interrupted", "failed"]

    with started(*command, "hydra.sweep.dir=out") as driver:
        wait_until(lambda: len(starts("out/1")) == 2, driver)
        driver.kill()
        driver.stdout.read()  # until the orphaned job has stopped by itself
    assert starts("out/1")[1] > 0
    assert result("out/1")["status"] == "interrupted"
