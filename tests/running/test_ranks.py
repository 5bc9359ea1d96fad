"""Several ranks train the networks that one does."""

import json
import os
import signal
import socket
from contextlib import ExitStack
from functools import partial

import numpy as np
import pytest
from lightning.pytorch import Callback
from running.support import SMALL, follow_each, job, python, result, starts

from neural_ivp import InputError
from neural_ivp.pipeline import execute
from neural_ivp.runs.checkpoint import CheckedIO, Checkpoint
from neural_ivp.runs.job import check, run_job
from neural_ivp.training import launch
from neural_ivp.training.configured import configured_callbacks
from neural_ivp.training.stepping import Prepared
from neural_ivp.training.trainer import train

EXACT = SMALL | {"precision": 64}  # and 17 points, which neither two ranks nor three divide
TWO = {"trainer": "ddp", "trainer.accelerator": "cpu"}
STOP = {"_target_": "lightning.pytorch.callbacks.EarlyStopping", "monitor": "cost"}
STOP |= {"min_delta": 1e9, "patience": 6}
CASES = [
    EXACT | {"dropout": 0.2, "ensemble": 2, "cost.gamma": 3.0},
    EXACT | {"optimiser": "sgd", "N_T": 2},
    EXACT | {"optimiser": "adagrad", "grid": "chebyshev", "system": "lorenz", "N_T": 16},
    EXACT | {"optimiser": "rmsprop", "cost": "action"},
    EXACT | {"optimiser": "lbfgs"},
    EXACT | {"optimiser._target_": "torch.optim.LBFGS", "optimiser.max_iter": 2},
    EXACT | {"callbacks.stop": STOP},
    EXACT | {"system": "kepler"},  # singular where the networks start
    EXACT | {"early_stop": True, "tolerance": 100.0, "system.time": [0, 1]},
    EXACT | {"optimiser": "sgd", "optimiser.lr": 1e30},
]


class StopAt(Callback):
    def __init__(self, epoch):
        self.epoch = epoch

    def on_train_batch_end(self, trainer, pl_module, *_):
        pl_module.stepper.outcome()  # on rank 0 alone, so it must not wait for the others
        trainer.should_stop |= pl_module.stepper.epoch == self.epoch


def test_three_ranks_match_one_and_resume_exactly(tmp_path):
    three = TWO | {"trainer.devices": 3}
    cases = [check(job(tmp_path, **options | three)) for options in CASES]
    work = partial(follow_each, [case for case in cases for _ in range(3)])
    with launch.launch(cases[0][1].trainer, work) as ranks:
        for options, case in zip(CASES, cases, strict=True):
            alone, shared = execute(*check(job(tmp_path, **options))), execute(*case, [], ranks)
            assert shared.result.epochs == alone.result.epochs
            close = partial(np.testing.assert_allclose, rtol=1e-8, atol=1e-11, err_msg=str(options))
            close(shared.metrics.rows, alone.metrics.rows)
            close(shared.trajectory(np.linspace(0, 1)), alone.trajectory(np.linspace(0, 1)))
            close(shared.result.cost, alone.result.cost)

            checkpoint = Checkpoint(tmp_path / "last.ckpt", "", 1e9)
            fit = partial(train, Prepared(*case, ranks), plugins=[CheckedIO()])
            fit([checkpoint, StopAt(5), *configured_callbacks(case[1])])
            checkpoint.read()
            assert checkpoint.epoch == min(5, alone.result.epochs)
            resumed = fit(configured_callbacks(case[1]), resume=str(checkpoint.path)).assess()
            np.testing.assert_array_equal(resumed.metrics.rows, shared.metrics.rows)
            np.testing.assert_array_equal(resumed.trajectory.layers, shared.trajectory.layers)


def test_started_rank_outlasts_a_signal_but_not_the_run(tmp_path, during, monkeypatch):
    started, popen = [], launch.subprocess.Popen

    def record(command, **options):
        started.append(popen(command, **options))
        return started[-1]

    monkeypatch.setenv("SLURM_NTASKS", "2")  # a batch script that doesn't call srun
    with monkeypatch.context() as patch:
        patch.setattr(launch.subprocess, "Popen", record)
        during(2, lambda: started[0].send_signal(signal.SIGTERM))
        during(6, signal.SIGTERM)
        environment = dict(os.environ)
        assert run_job(job(tmp_path, **EXACT | TWO)) == 143
    assert result(tmp_path)["epochs"] == 6
    assert started[0].poll() is not None
    assert dict(os.environ) == environment


def test_rank_that_fails_to_start_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(launch, "_START", "raise SystemExit(7)")
    with pytest.raises(RuntimeError, match="Rank 1 ended with status 7"):
        run_job(job(tmp_path, **EXACT | TWO))


TASK = """
import json, os, signal, sys
from pathlib import Path
from neural_ivp.runs.job import run_job
from neural_ivp.training.system import System
from running.support import job

def training_step(system, grid, *, step=System.training_step):
    if system.stepper.epoch == 4 and os.environ["SLURM_PROCID"] == "1":
        signal.raise_signal(signal.SIGTERM)
    step(system, grid)

System.training_step = training_step
print([run_job(job(Path(sys.argv[1]), **json.loads(sys.argv[2]))) for _ in range(2)])
"""


def srun_environment(rank, tasks=2):
    names = ("PROCID", "LOCALID", "STEP_NUM_TASKS", "STEP_NUM_NODES", "JOB_ID", "STEP_ID")
    values = (rank, rank, tasks, 1, 1, 0)
    return {f"SLURM_{name}": str(value) for name, value in zip(names, values, strict=True)}


def test_ranks_from_srun_stop_together_and_only_the_first_writes(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        shared = os.environ | {"MASTER_PORT": str(free.getsockname()[1])}
    options = json.dumps(EXACT | TWO)
    with ExitStack() as stack:
        tasks = [
            stack.enter_context(
                python(TASK, tmp_path / str(n), options, env=shared | srun_environment(n))
            )
            for n in range(2)
        ]
        for task in tasks:
            assert task.communicate(timeout=600)[0].splitlines()[-1] == "[143, 3]"
    assert not (tmp_path / "1").exists()
    assert starts(tmp_path / "0") == [0, 5]
    run_job(job(tmp_path / "alone", **EXACT))
    two, one = (
        np.loadtxt(tmp_path / name / "solution.csv", delimiter=",", skiprows=1)
        for name in ("0", "alone")
    )
    np.testing.assert_allclose(two, one, atol=1e-12)


def test_single_device_run_under_srun_is_no_rank(tmp_path, monkeypatch):
    for name, value in (srun_environment(1) | {"SLURM_NTASKS": "2"}).items():
        monkeypatch.setenv(name, value)
    assert run_job(job(tmp_path)) == 0
    assert result(tmp_path)["status"] == "converged"


@pytest.mark.parametrize(
    ("options", "tasks", "message"),
    [
        (SMALL | {"trainer.nodes": 2}, 1, "srun --nodes=2 --ntasks-per-node=2"),
        (SMALL, 3, "srun --nodes=1 --ntasks-per-node=2"),
        (SMALL | {"N_T": 1, "trainer.devices": 3}, 1, "3 devices need a point each"),
        ({"optimiser": "gauss_newton"}, 1, "can't be shared out"),
        ({"optimiser": "levenberg_marquardt"}, 1, "can't be shared out"),
    ],
)
def test_run_that_cannot_be_shared_out_says_so(options, tasks, message, tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", str(tasks))
    with pytest.raises(InputError, match=message):
        run_job(job(tmp_path, **options | TWO))
