"""What the presets ask of SLURM. These need no cluster."""

import os

import pytest

from neural_ivp.cli import run
from neural_ivp.config.overrides import Override
from neural_ivp.sweeping.multirun import Multirun, compose_multirun
from neural_ivp.sweeping.reservation import resources


def multirun(*arguments):
    overrides = [Override.read(argument) for argument in arguments]
    return Multirun.read(compose_multirun(overrides), overrides)


@pytest.mark.parametrize(
    ("arguments", "nodes", "tasks", "gpus"),
    [
        ("cluster=slurm", 1, 1, None),
        ("cluster=slurm_gpu", 1, 1, 1),
        ("cluster=slurm_gpu cluster.gres=gpu:a100:1", 1, 1, None),
        ("cluster=slurm_ddp", 2, 4, 4),
        ("cluster=slurm_ddp trainer.nodes=3 trainer.devices=8", 3, 8, 8),
        ("cluster=slurm_ddp cluster.gres=gpu:a100:4", 2, 4, None),
        ("cluster=slurm_gpu trainer.devices=[1]", 1, 1, 2),
        ("cluster=slurm_gpu trainer.devices=auto", 1, 1, 1),
    ],
)
def test_job_asks_for_a_task_and_a_gpu_for_each_device(arguments, nodes, tasks, gpus, login_node):
    asked = multirun("sweeps=henon", *arguments.split())
    values = {"activation": "gelu", "activation.rho": "1", "optimiser.lr": "1"}
    trainer = asked.entry(values | {"width": "8", "depth": "1"}).trainer
    needs = resources(trainer, asked.cluster.slurm)
    assert (needs["nodes"], needs["tasks_per_node"]) == (nodes, tasks)
    assert needs.get("gpus_per_node") == gpus


def test_both_spellings_reach_the_launcher_and_shell_text_stays_text(login_node):
    setup = "cluster.setup=['export A=${HOME}']"
    slurm = multirun(
        "cluster=slurm", "cluster.qos=a", "hydra.launcher.mem_gb=7", setup
    ).cluster.slurm
    assert (slurm["qos"], slurm["mem_gb"], slurm["setup"]) == ("a", 7, ["export A=${HOME}"])


@pytest.mark.parametrize(
    ("arguments", "warning"),
    [
        ("cluster=slurm_gpu", "gauss_newton does its work on the CPU"),
        ("cluster=local trainer=gpu", "gauss_newton does its work on the CPU"),
        ("cluster=slurm cluster.gres=gpu:a100:1 optimiser=adam", "but the run is on the CPU"),
        ("cluster=slurm_gpu cluster.gpus_per_node=4 optimiser=adam", "but the run uses 1"),
        ("cluster=slurm_gpu cluster.gpus_per_node=4 optimiser=adam trainer.devices=auto", None),
        ("cluster=slurm_gpu optimiser=adam", None),
        ("cluster=slurm cluster.gres=scratch:10", None),
    ],
)
def test_idle_gpus_get_one_warning(arguments, warning, login_node, capsys):
    asked = multirun("seed=0,1", *arguments.split())
    for seed in "01":
        asked.entry({"seed": seed})
    said = capsys.readouterr().err
    assert said.count(warning) == 1 if warning else not said


@pytest.mark.parametrize(
    ("arguments", "jobs", "timeout"),
    [
        ("hydra/launcher=basic", 1, None),
        ("hydra/launcher=joblib", 6, None),
        ("hydra/launcher=joblib hydra.launcher.n_jobs=-2 hydra.launcher.verbose=1", 5, None),
        ("hydra/launcher=joblib hydra.launcher.n_jobs=3 hydra.launcher.timeout=9", 3, 9),
        ("hydra/launcher=submitit_local hydra.launcher.timeout_min=2", 6, 120),
        ("cluster=slurm hydra.launcher.array_parallelism=3", 3, None),
        ("hydra/launcher=submitit_slurm", 256, None),
    ],
)
def test_hydras_launchers_say_how_many_run_at_once(
    arguments, jobs, timeout, login_node, monkeypatch
):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(6), raising=False)
    cluster = multirun(*arguments.split()).cluster
    assert (cluster.jobs, cluster.timeout) == (jobs, timeout)


def test_nodes_that_contradict_the_trainer_are_refused(login_node, monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    assert run(["-m", "cluster=slurm", "cluster.nodes=2"]) == 2
    assert "trainer.nodes" in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


def test_machine_without_slurm_says_so(monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert run(["-m", "cluster=slurm", "seed=0,1"]) == 2
    assert "there is no sbatch here" in capsys.readouterr().err
