"""Against a real SLURM. docs/clusters.md says how to start one."""

import fcntl
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from sweeps.support import SMALL, TRAIN, result, started, starts, summary, wait_until

from neural_ivp.cli import run
from neural_ivp.sweeping.journal import open_study

PARTITION = os.environ.get("NEURAL_IVP_TEST_PARTITION")
SLURM = ["-m", "cluster=slurm", f"cluster.partition={PARTITION}", "cluster.timeout_min=5"]

# The command, without the minute that it allows NFS to show a result.
IMPATIENT = [
    sys.executable,
    "-c",
    "import neural_ivp.cli as cli, neural_ivp.sweeping.slurm as s; s._CACHED = 0; cli.main()",
]

pytestmark = pytest.mark.skipif(
    not PARTITION, reason="needs SLURM: set NEURAL_IVP_TEST_PARTITION, as .ci/run does"
)


@pytest.fixture(autouse=True)
def alone_on_the_cluster(tmp_path, monkeypatch):
    """The cluster may have two CPUs, and a test's time limit shouldn't go on another's jobs."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("neural_ivp.reporting.folder.draw_figures", lambda run: ([], []))
    with Path(tempfile.gettempdir(), f"neural-ivp-slurm-{os.getuid()}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield
        if ids := [note.read_text() for note in tmp_path.glob("*/.multirun/*.slurm")]:
            subprocess.run(["scancel", "--quiet", *ids], check=False)


def finish(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=280)
    assert done.returncode in (0, 3), done.stdout + done.stderr
    return done


def slurm_id(folder, number):
    return Path(folder, ".multirun", f"{number}.slurm").read_text()


def positions(folder):
    return np.loadtxt(Path(folder, "solution.csv"), delimiter=",", skiprows=1)


def test_multirun_is_an_array_that_goes_on_past_a_cancelled_job():
    folder = "it's é, #1 $(touch hacked)"
    text = 'cluster.comment="a `touch hacked`; it\'s"'
    command = [*IMPATIENT, *SLURM, "cluster.jobs=1", "seed=0,1", "samples=11", text]
    with started(*command, f"hydra.sweep.dir={folder}") as driver:
        wait_until(Path(folder, ".multirun", "1.slurm").exists, driver)
        subprocess.run(["scancel", slurm_id(folder, 1)], check=True)
        assert driver.wait(280) == 0
    assert [row["status"] for row in summary(folder)] == ["converged", "failed"]
    assert slurm_id(folder, 0).endswith("_0")
    assert [path.name for path in Path().iterdir()] == [folder]


def test_refused_submission_gives_slurms_reason_and_leaves_nothing(capsys):
    assert run([*SLURM, "cluster.partition=absent", "seed=0,1"]) == 2
    assert "invalid partition" in capsys.readouterr().err
    assert not list(Path().iterdir())


def test_trials_on_the_nodes_report_to_the_journal():
    sweep = ["sweeps=pendulum", "hydra.sweeper.n_trials=2", "epochs=32", "hydra.sweep.dir=out"]
    launcher = ["hydra/launcher=submitit_slurm", f"hydra.launcher.partition={PARTITION}"]
    # From inside a job, whose sbatch finds .ci/local-slurm's cluster only through SLURM_CONF.
    inside = ["env", "SLURM_JOB_ID=1", "SLURM_NTASKS=7"]
    assert finish(*inside, *TRAIN, "-m", *launcher, *SMALL, *sweep).stderr == ""
    trials = open_study(Path("out/journal.log").absolute()).trials
    assert [trial.value for trial in trials] == [
        result(f"out/{n}")["error_estimate"] for n in (0, 1)
    ]
    assert all(trial.intermediate_values for trial in trials)


def test_requeued_job_outlives_its_driver_and_ends_as_an_unbroken_run():
    settings = [*SMALL, "epochs=1500", "trainer.checkpoint_seconds=0.1"]
    command = [*TRAIN, *SLURM, *settings, "hydra.sweep.dir=out"]
    with started(*command) as driver:
        wait_until(Path("out/0/last.ckpt").exists, driver)
        job = slurm_id("out", 0)
        subprocess.run(["scancel", "--signal=USR2", job], check=True)
        state = ["squeue", "--noheader", "--format=%T", f"--job={job}"]
        wait_until(lambda: subprocess.check_output(state).strip() == b"PENDING", driver)
    assert result("out/0")["status"] == "interrupted"
    with started(*command) as driver:
        assert driver.stdout.readline().startswith("1 job")
        # SLURM holds a requeued job back for two minutes.
        subprocess.run(["scontrol", "update", f"JobId={job}", "StartTime=now"], check=True)
        assert driver.wait(280) in (0, 3)
    assert slurm_id("out", 0) == job
    assert 0 < starts("out/0")[1] < 1500
    run([*settings, "hydra.run.dir=unbroken"])
    assert np.array_equal(positions("out/0"), positions("unbroken"))


@pytest.mark.parametrize("how", ["srun", "multirun"])
def test_two_ranks_give_the_networks_of_one(how):
    settings = [*SMALL, "epochs=20", "precision=64"]
    shared = [*settings, "trainer=ddp", "trainer.accelerator=cpu"]
    if how == "srun":
        finish("srun", f"--partition={PARTITION}", "--ntasks=2", "--time=5", *TRAIN, *shared)
        (folder,) = Path().glob("outputs/*/*")
    else:
        finish(*TRAIN, *SLURM, *shared, "hydra.sweep.dir=out")
        folder = "out/0"
        assert len(list(Path("out/slurm").glob("*_result.pkl"))) == 2
    run([*settings, "hydra.run.dir=one"])
    np.testing.assert_allclose(positions(folder), positions("one"), rtol=0, atol=1e-10)


def test_two_ranks_share_out_a_batch():
    settings = ["system=pendulum", "+system.vary={phi: 'linspace(0.1, 3, 200)'}", "reference=none"]
    finish(
        *TRAIN, *SLURM, *settings, "trainer=ddp", "trainer.accelerator=cpu", "hydra.sweep.dir=out"
    )
    assert result("out/0")["epochs"] == 1
    run([*settings, "hydra.run.dir=one"])
    assert Path("out/0/members.csv").read_text() == Path("one/members.csv").read_text()
