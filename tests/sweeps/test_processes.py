"""Multiruns with real training, in real processes."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from sweeps.support import SMALL, TRAIN, report_gpus, result, started, starts, summary, wait_until

from neural_ivp.cli import run
from neural_ivp.config.settings import TrainerSettings
from neural_ivp.sweeping import local, page
from neural_ivp.sweeping.gpus import share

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
    arguments = ["-m", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "activation=relu,gelu"]
    arguments += ["system.time=[0,3]", "epochs=50", "samples=11"]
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


def test_local_jobs_share_out_the_visible_gpus(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,6")
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(local, "_serve", report_gpus)
    monkeypatch.setattr(page, "write_page", lambda *_: None)
    here = ["cluster=local", "cluster.jobs=2", "trainer=gpu", "hydra.sweep.dir=out"]
    run(["-m", *here, *SMALL, "seed=0,1,2"])
    first, second, third = (result(f"out/{number}")["message"] for number in range(3))
    assert (first, second) == ("4", "6")
    assert third in ("4", "6")
    assert os.environ["CUDA_VISIBLE_DEVICES"] == "4,6"


@pytest.mark.parametrize(
    ("options", "taken", "expected"),
    [
        ({"devices": 1}, "0132013", "2"),
        ({"devices": 2}, "02", "13"),
        ({"devices": 1, "up_to": 99}, "01", "23"),
        ({"devices": 1, "gpus": (1,)}, "1", ""),
    ],
    ids=["one", "two", "auto", "listed"],
)
def test_job_gets_the_least_busy_gpus(options, taken, expected, monkeypatch):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 4)
    trainer = TrainerSettings("gpu", threads=1, nodes=1, checkpoint_seconds=1, **options)
    assert share(trainer, taken, jobs=2) == tuple(expected)


def test_job_is_stopped_at_joblibs_timeout():
    limit = ["hydra/launcher=joblib", "hydra.launcher.timeout=0.01"]
    assert run(["-m", *limit, *SMALL, "epochs=100000000", "hydra.sweep.dir=out"]) == 3
    assert "SIGTERM" in result("out/0")["message"]


WITHOUT_FCNTL = """
import sys
sys.modules["fcntl"] = None  # importing it now fails
from neural_ivp.cli import run
from neural_ivp.sweeping import grid, page, worker
from sweeps.support import InProcess

grid.make_launcher, worker.run_job, page.write_page = InProcess, print, print
import neural_ivp.sweeping.local, neural_ivp.sweeping.study
sys.exit(run(["-m", "seed=0,1", "hydra.sweep.dir=" + sys.argv[1]]))
"""


def test_multirun_needs_no_fcntl(tmp_path):
    command = [sys.executable, "-c", WITHOUT_FCNTL, tmp_path / "out"]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, timeout=280)
    assert done.returncode == 3, done.stderr
    assert len(summary("out")) == 2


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
