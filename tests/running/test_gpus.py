"""Which GPU each process takes, with pretended ones."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
import torch.distributed as dist
from running.support import SMALL, job

from neural_ivp import InputError
from neural_ivp.runs.job import check
from neural_ivp.training import launch
from neural_ivp.training.demand import idle_gpus
from neural_ivp.training.devices import choose_device


def pretend(monkeypatch, gpus):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: gpus > 0)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)


def trainer(devices, preset="gpu", **options):
    options |= {"trainer": preset, "trainer.devices": devices}
    return check(job(Path(), **SMALL | options))[1].trainer


def test_listed_gpus_go_to_the_ranks_in_order(monkeypatch):
    pretend(monkeypatch, 4)
    assert choose_device(trainer([1])) == torch.device("cuda:1")
    assert [choose_device(trainer([3, 0]), rank).index for rank in (0, 1)] == [3, 0]


@pytest.mark.parametrize(("gpus", "message"), [(1, r"finds only \[0\]"), (0, "Use trainer=cpu")])
def test_listed_gpu_that_is_missing_is_refused(gpus, message, monkeypatch):
    pretend(monkeypatch, gpus)
    with pytest.raises(InputError, match=rf"trainer.devices=\[1\]: .*{message}"):
        choose_device(trainer([1], "ddp"))


@pytest.mark.parametrize(
    ("gpus", "options", "ranks"),
    [(0, {}, 1), (3, {}, 3), (3, {"N_T": 1}, 2), (3, {"optimiser": "levenberg_marquardt"}, 1)],
)
def test_auto_takes_every_gpu_that_the_run_can_use(gpus, options, ranks, monkeypatch):
    pretend(monkeypatch, gpus)
    monkeypatch.setattr(
        launch, "_start_others", lambda trainer, _: nullcontext(SimpleNamespace(size=trainer.ranks))
    )
    with launch.launch(trainer("auto", "ddp", **options), print) as started:
        assert started.size == ranks


@pytest.mark.parametrize(("uuids", "refused"), [("aa", True), ("ab", False)])
def test_tasks_that_each_see_one_gpu_must_see_different_ones(uuids, refused, monkeypatch):
    """Two threads stand for srun's two tasks, each with variables and a GPU of its own."""
    own, store, settings = threading.local(), dist.HashStore(), trainer(2)

    class Task:
        def __getattr__(self, name):
            return own.environ if name == "environ" else getattr(os, name)

    @contextmanager
    def no_group(*_, local):
        yield

    def task(rank):
        own.uuid = uuids[rank]
        numbers = {"STEP_NUM_TASKS": 2, "PROCID": rank, "LOCALID": rank}
        own.environ = {f"SLURM_{name}": str(number) for name, number in numbers.items()}
        try:
            with launch.launch(settings, print) as ranks:
                return str(ranks.device)
        except InputError as error:
            return str(error)

    pretend(monkeypatch, 1)
    monkeypatch.setattr(torch.cuda, "get_device_properties", lambda _: own)
    monkeypatch.setattr(launch, "os", Task())
    monkeypatch.setattr(launch, "_runs", iter([0, 0]))
    monkeypatch.setattr(launch, "_srun_store", lambda *_: store)
    monkeypatch.setattr(launch, "_group", no_group)
    with ThreadPoolExecutor(2) as pool:
        for answer in pool.map(task, range(2)):
            assert ("2 ranks have only 1 GPU between them" if refused else "cuda:0") in answer


def test_run_in_a_job_with_gpus_is_warned_if_it_uses_none(monkeypatch):
    on_cpu = check(job(Path(), **SMALL))
    monkeypatch.delenv("SLURM_GPUS_ON_NODE", raising=False)
    assert idle_gpus(*on_cpu) is None
    monkeypatch.setenv("SLURM_GPUS_ON_NODE", "2")
    assert "2 GPUs are reserved" in idle_gpus(*on_cpu)
