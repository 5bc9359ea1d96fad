"""A run that is stopped goes on to the answer of one that isn't."""

import json
import math
import shutil
import signal

import numpy as np
import pytest
import torch
from running.support import SMALL, answer, job, python, result, starts

from neural_ivp import InputError
from neural_ivp.runs import checkpoint
from neural_ivp.runs.job import resume_job, run_job

CASES = {
    "gauss_newton": {"system.time": [0, 30]},
    "levenberg_marquardt": SMALL | {"optimiser": "levenberg_marquardt"},
    "lbfgs": SMALL | {"optimiser": "lbfgs", "optimiser.history": 3},
    "lbfgs in float32": SMALL | {"optimiser": "lbfgs", "precision": 32},
    "adam": SMALL,
    "rmsprop": SMALL | {"optimiser": "rmsprop", "optimiser.schedule": "step"},
    "adagrad": SMALL | {"optimiser": "adagrad", "optimiser.schedule": "exponential"},
    "sgd": SMALL | {"optimiser": "sgd"},
    "linear": {"network": "linear", "epochs": 12, "ensemble": 3},
    "dropout and ensemble": SMALL | {"dropout": 0.2, "ensemble": 2},
    "two optimisers": SMALL | {"optimiser.per_coordinate.y.name": "rmsprop"},
}


def interrupt(folder, during, **options):
    during(5, signal.SIGTERM)
    assert run_job(job(folder, **SMALL | options)) == 143


@pytest.fixture
def unbroken(tmp_path):
    run_job(job(tmp_path / "unbroken", **SMALL))
    return answer(tmp_path / "unbroken")


@pytest.mark.parametrize("case", CASES)
def test_run_stopped_twice_equals_an_unbroken_one(case, tmp_path, during):
    status = run_job(job(tmp_path / "unbroken", **CASES[case]))
    stopped = job(tmp_path / "stopped", **CASES[case])
    during(2, signal.SIGUSR2)
    during(7, signal.SIGINT)
    assert run_job(stopped) == 128 + signal.SIGUSR2
    assert run_job(stopped) == 130  # as after a requeue
    assert run_job(resume_job(stopped.folder)) == status
    assert starts(stopped.folder) == [0, 2, 7]
    assert answer(stopped.folder) == answer(tmp_path / "unbroken")


def test_path_between_two_endpoints_resumes_to_the_same_answer(tmp_path, during):
    problem = tmp_path / "ends.yaml"
    problem.write_text("lagrangian: q'^2/2 + cos(q)\ninitial: {q: 0}\nfinal: {q: 1}\ntime: [0, 3]")
    assert run_job(job(tmp_path / "unbroken", problem=str(problem), width=48)) == 0
    during(2, signal.SIGTERM)
    assert run_job(job(tmp_path / "stopped", problem=str(problem), width=48)) == 143
    assert run_job(resume_job(tmp_path / "stopped")) == 0
    assert answer(tmp_path / "stopped") == answer(tmp_path / "unbroken")


def test_divergence_after_resuming_falls_back_to_the_same_weights(tmp_path, during):
    options = SMALL | {"optimiser": "sgd", "epochs": 3000, "network": "linear", "width": None}
    options |= {"system": "harmonic", "optimiser.lr": 0.5, "precision": 32}
    run_job(job(tmp_path / "unbroken", **options))
    assert "NaN" in result(tmp_path / "unbroken")["message"]
    during(result(tmp_path / "unbroken")["epochs"] - 1, signal.SIGTERM)
    assert run_job(job(tmp_path / "stopped", **options)) == 143
    run_job(resume_job(tmp_path / "stopped"))
    assert answer(tmp_path / "stopped") == answer(tmp_path / "unbroken")


KILLED = """
import sys
from pathlib import Path
from neural_ivp.runs.job import run_job
from running.support import SMALL, job

def pause(epoch, error):
    if epoch == 6:
        print("paused", flush=True)
        sys.stdin.read()

run_job(job(Path(sys.argv[1]), pause, **SMALL, **{"trainer.checkpoint_seconds": 1e-9}))
"""


def test_run_killed_outright_goes_on_from_its_periodic_checkpoint(tmp_path, unbroken):
    folder = tmp_path / "killed"
    with python(KILLED, folder) as process:
        assert process.stdout.readline() == "paused\n"
        with pytest.raises(InputError, match="a run is going on in this folder"):
            run_job(resume_job(folder))
        process.send_signal(signal.SIGKILL)
        assert process.wait() == -signal.SIGKILL
    assert not (folder / "result.json").exists()
    run_job(resume_job(folder))
    assert starts(folder) == [0, 6]
    assert answer(folder) == unbroken


def test_checkpoints_come_early_and_then_at_the_period(tmp_path, during, monkeypatch):
    class Clock:
        now = 0

        def monotonic(self):
            return self.now

        def tick(self):
            self.now += 1

    clock, saved = Clock(), []
    monkeypatch.setattr(checkpoint, "time", clock)
    monkeypatch.setattr(checkpoint, "write_archive", lambda *_: saved.append(clock.now))
    for epoch in range(1, 21):
        during(epoch, clock.tick)
    run_job(job(tmp_path, **SMALL | {"epochs": 20, "trainer.checkpoint_seconds": 5}))
    assert saved == [1, 2, 4, 8, 13, 18, 20]


def test_resuming_needs_neither_the_problem_file_nor_the_old_path(tmp_path, during):
    file = tmp_path / "swing.yaml"
    file.write_text(
        "equations: [θ'' = -k*sin(θ)]\nparameters: {k: 2}\ninitial: {θ: 1, θ': 0}\ntime: [0, 1]\n",
        "utf-8",
    )
    run_job(job(tmp_path / "unbroken", **SMALL, problem=str(file)))
    interrupt(tmp_path / "old", during, problem=str(file))
    file.unlink()
    moved = (tmp_path / "old").rename(tmp_path / "new é")
    run_job(resume_job(moved))
    assert starts(moved) == [0, 5]
    assert answer(moved) == answer(tmp_path / "unbroken")


@pytest.mark.parametrize("other", [{"seed": 1}, {"system.initial.y": 0.2}])
def test_another_unfinished_run_is_set_aside_and_can_still_go_on(other, tmp_path, during, unbroken):
    folder = tmp_path / "shared"
    interrupt(folder, during, **other)
    run_job(job(folder, **SMALL))
    assert answer(folder) == unbroken
    run_job(resume_job(folder / "earlier-1"))
    assert starts(folder / "earlier-1") == [0, 5]


def test_new_run_leaves_nothing_of_a_finished_one_but_keeps_the_users_files(tmp_path, during):
    run_job(job(tmp_path, **SMALL))
    for name in ("cost.png", "mine.png"):
        (tmp_path / name).touch()
    interrupt(tmp_path, during)
    names = {path.name for path in tmp_path.iterdir()}
    assert names == {"run.json", "last.ckpt", "result.json", "metrics.csv", "mine.png"}
    assert starts(tmp_path) == [0]


@pytest.mark.parametrize("fault", ["truncated", "flipped", "foreign"])
def test_bad_checkpoint_is_refused_and_deleting_it_starts_again(fault, tmp_path, during, unbroken):
    folder = tmp_path / "run"
    interrupt(folder, during)
    path = folder / "last.ckpt"
    data = bytearray(path.read_bytes())
    if fault == "foreign":
        interrupt(tmp_path / "other", during, seed=1)
        shutil.copy(tmp_path / "other" / "last.ckpt", path)
    else:
        weights = torch.load(path, weights_only=True)["method"]["weights"][0]
        data[data.index(weights.numpy().tobytes())] ^= 1
        path.write_bytes(data if fault == "flipped" else data[:1000])
    before = {file: file.read_bytes() for file in folder.iterdir()}
    with pytest.raises(InputError, match=r"last\.ckpt: .* Delete it"):
        run_job(resume_job(folder))
    assert {file: file.read_bytes() for file in folder.iterdir()} == before
    path.unlink()
    run_job(resume_job(folder))
    assert answer(folder) == unbroken


def test_only_an_unfinished_run_can_be_resumed(tmp_path):
    with pytest.raises(InputError, match="is not a folder"):
        resume_job(tmp_path / "missing")
    with pytest.raises(InputError, match="no run has started"):
        resume_job(tmp_path)
    run_job(job(tmp_path, **SMALL))
    with pytest.raises(InputError, match="already finished, with the status not_converged"):
        resume_job(tmp_path)
    record = json.loads((tmp_path / "run.json").read_text())
    for content, message in [
        ("{", "damaged"),
        ("[]", "damaged"),
        (json.dumps(record | {"config": 1}), "damaged"),
        (json.dumps(record | {"format": 99}), "Upgrade"),
    ]:
        (tmp_path / "run.json").write_text(content)
        with pytest.raises(InputError, match=rf"run\.json: .*{message}"):
            resume_job(tmp_path)


def test_run_records_its_config_and_versions(tmp_path):
    run_job(job(tmp_path, **SMALL, seed=7))
    record = json.loads((tmp_path / "run.json").read_text())
    assert record["config"]["seed"] == 7
    versions = record["starts"][0]["versions"]
    assert (versions["torch"], versions["numpy"]) == (torch.__version__, np.__version__)


def test_pruner_sees_the_error_at_even_steps_and_can_end_the_run(tmp_path):
    seen = {}
    run_job(job(tmp_path / "all", seen.__setitem__, **SMALL | {"epochs": 32}))
    assert list(seen) == list(range(2, 32, 2))
    assert all(map(math.isfinite, seen.values()))
    assert run_job(job(tmp_path, lambda epoch, _: epoch == 6, **SMALL | {"epochs": 32})) == 3
    pruned = result(tmp_path)
    assert (pruned["status"], pruned["epochs"], pruned["error_estimate"]) == ("pruned", 6, seen[6])
