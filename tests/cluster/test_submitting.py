"""What reaches sbatch, and how a job's end is taken. A pretended SLURM stands in for a real one."""

import os
import re
from pathlib import Path

import pytest
from sweeps.support import result, summary

from neural_ivp.analysis.result import Result, write_result
from neural_ivp.cli import run
from neural_ivp.sweeping import ledger

CONVERGED = Result("converged", "The job's own.", error_estimate=1e-10)


def submit(*arguments):
    return run(["-m", "hydra.sweep.dir=out", *arguments])


def options(script):
    return dict(line.partition("=")[::2] for line in re.findall(r"^#SBATCH --(.*)", script, re.M))


def test_result_that_shows_most_of_a_minute_late_is_waited_for(pretend_slurm):
    def appear():
        if pretend_slurm.now == 55:
            assert not Path("out/0/result.json").exists()
            write_result(CONVERGED, Path("out/0"))

    pretend_slurm.each_second = appear
    assert submit("cluster=slurm", "seed=0,1") == 0
    assert [row["status"] for row in summary("out")] == ["converged", "failed"]
    assert "out/slurm" in result("out/1")["message"]


def test_result_that_a_cache_hides_for_good_is_not_replaced(pretend_slurm, monkeypatch):
    pretend_slurm.each_second = lambda: write_result(CONVERGED, Path("out/0"))
    monkeypatch.setattr(ledger, "read_result", lambda folder: None)
    submit("cluster=slurm")
    assert result("out/0")["message"] == "The job's own."


def test_job_submitted_from_a_job_keeps_the_users_settings_only(pretend_slurm, monkeypatch):
    kept = {"SLURM_CONF": "site.conf", "SBATCH_ACCOUNT": "physics", "SBATCH_QOS": "long"}
    of_the_job = {"SLURM_JOB_ID": "5", "SLURM_MEM_PER_CPU": "9", "SBATCH_MEM_BIND": "local"}
    for name, value in (kept | of_the_job | {"SBATCH_PARTITION": "overruled"}).items():
        monkeypatch.setenv(name, value)
    before = dict(os.environ)
    submit("cluster=slurm", "cluster.partition=chosen")
    seen = pretend_slurm.environment()
    assert {name: seen.get(name) for name in kept} == kept
    assert not seen.keys() & {*of_the_job, "SBATCH_PARTITION"}
    assert dict(os.environ) == before


def test_batch_is_submitted_only_when_the_one_before_has_ended(pretend_slurm):
    def check():
        ended = len(list(Path("out").glob("*/result.json")))
        assert len(list(Path("out/.multirun").glob("*.slurm"))) - ended <= 2

    pretend_slurm.each_second = check
    submit("cluster=slurm", "seed=range(5)", "hydra.sweeper.max_batch_size=2")
    arrays = [options(script).get("array") for script in pretend_slurm.scripts()]
    assert arrays == ["0-1%2", "0-1%2", None]
    assert len(summary("out")) == 5


def test_hydras_own_launcher_takes_its_keys_and_has_its_defaults(pretend_slurm):
    keys = "array_parallelism=2 partition=a gpus_per_task=1 cpus_per_gpu=3 stderr_to_stdout=true"
    submit(
        "hydra/launcher=submitit_slurm",
        *(f"hydra.launcher.{key}" for key in keys.split()),
        *("hydra.job.name=mine", "seed=0,1,2", "optimiser=adam", "trainer=gpu"),
    )
    asked = options(*pretend_slurm.scripts())
    expected = {"array": "0-2%2", "partition": "a", "gpus-per-task": "1", "cpus-per-gpu": "3"}
    expected |= {"job-name": "mine", "time": "60", "signal": "USR2@120"}
    assert {key: asked.get(key) for key in expected} == expected
    assert not asked.keys() & {"error", "mem", "gpus-per-node", "cpus-per-task"}
    assert asked["output"].startswith(str(Path("out/.submitit/%A_%a").absolute()))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("cluster=slurm_ddp cluster.gres=gpu:a100:1", "needs 4 GPUs on each node, but the job re"),
        ("cluster=slurm_ddp cluster.gpus_per_node=2", "reserves 2"),
        ("hydra/launcher=submitit_slurm hydra.launcher.tasks_per_node=2", "trainer.devices"),
        ("hydra/launcher=submitit_slurm hydra.launcher.partiton=a", "Did you mean"),
        ("hydra/launcher=joblib hydra.launcher.n_jobs=0", "n_jobs=0"),
        ("hydra/launcher=joblib hydra.launcher.require=sharedmem", "share no memory"),
        ("hydra/launcher=absent", "absent"),
        ("hydra.sweeper.max_batch_size=0", "max_batch_size=0"),
    ],
)
def test_bad_request_is_refused_before_submitting(arguments, message, pretend_slurm, capsys):
    assert submit("optimiser=adam", *arguments.split()) == 2
    assert message in capsys.readouterr().err
    assert not pretend_slurm.scripts()
    assert not Path("out").exists()
