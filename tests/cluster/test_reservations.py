"""What the presets ask of SLURM. These need no cluster."""

import shutil

import pytest

from neural_ivp.cli import run
from neural_ivp.config.overrides import Override
from neural_ivp.sweeping.multirun import Multirun, compose_multirun
from neural_ivp.sweeping.slurm import resources


def multirun(*arguments):
    overrides = [Override.read(argument) for argument in arguments]
    return Multirun.read(compose_multirun(overrides), overrides)


@pytest.fixture
def login_node(monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda program: program)


@pytest.mark.parametrize(
    ("arguments", "nodes", "tasks", "gpus"),
    [
        ("cluster=slurm", 1, 1, None),
        ("cluster=slurm_gpu", 1, 1, 1),
        ("cluster=slurm_gpu cluster.gres=gpu:a100:1", 1, 1, None),
        ("cluster=slurm_ddp", 2, 4, 4),
        ("cluster=slurm_ddp trainer.nodes=3 trainer.devices=8", 3, 8, 8),
    ],
)
def test_job_asks_for_a_task_and_a_gpu_for_each_device(arguments, nodes, tasks, gpus, login_node):
    asked = multirun("sweeps=henon", *arguments.split())
    values = {"activation": "gelu", "activation.rho": "1", "optimiser.lr": "1"}
    trainer = asked.entry(values | {"width": "8", "depth": "1"}).config["trainer"]
    needs = resources(trainer, asked.cluster.slurm)
    assert (needs["nodes"], needs["tasks_per_node"]) == (nodes, tasks)
    assert needs.get("gpus_per_node") == gpus


def test_both_spellings_reach_the_launcher_and_shell_text_stays_text(login_node):
    setup = "cluster.setup=['export A=${HOME}']"
    slurm = multirun(
        "cluster=slurm", "cluster.qos=a", "hydra.launcher.mem_gb=7", setup
    ).cluster.slurm
    assert (slurm["qos"], slurm["mem_gb"], slurm["setup"]) == ("a", 7, ["export A=${HOME}"])


def test_machine_without_slurm_says_so(monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert run(["-m", "cluster=slurm", "seed=0,1"]) == 2
    assert "there is no sbatch here" in capsys.readouterr().err
