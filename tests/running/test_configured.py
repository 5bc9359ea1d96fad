"""Callbacks and loggers from the command's config."""

import csv
import signal

import numpy as np
import pytest
from running.support import SMALL, answer, job, result, starts
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import neural_ivp
from neural_ivp import InputError
from neural_ivp.runs.job import resume_job, run_job
from neural_ivp.training.system import System

LIGHTNING = "lightning.pytorch.callbacks"
STOP = {"_target_": f"{LIGHTNING}.EarlyStopping", "monitor": "cost", "min_delta": 1e9}
SAVE = {"_target_": f"{LIGHTNING}.ModelCheckpoint", "monitor": "cost", "filename": "best"}


def column(path, name):
    return [float(row[name]) for row in csv.DictReader(path.read_text().splitlines())]


def test_csv_logger_gets_each_epoch_and_changes_no_number(tmp_path):
    run_job(job(tmp_path / "plain", **SMALL))
    run_job(job(tmp_path, **SMALL, logger="csv"))
    assert answer(tmp_path) == answer(tmp_path / "plain")
    (logged,) = tmp_path.glob("*/version_0/metrics.csv")
    np.testing.assert_allclose(column(logged, "cost"), column(tmp_path / "metrics.csv", "cost"))


def test_tensorboard_gets_each_epoch(tmp_path):
    run_job(job(tmp_path, logger="tensorboard"))
    (events,) = tmp_path.rglob("events.out.*")
    steps = [event.step for event in EventAccumulator(str(events)).Reload().Scalars("cost")]
    assert steps == list(range(result(tmp_path)["epochs"]))


@pytest.mark.parametrize("killed", [False, True])
def test_early_stopping_keeps_its_count_over_a_resumption(killed, tmp_path, during):
    options = SMALL | {"callbacks": {"stop": STOP | {"patience": 6}}}
    options |= {"trainer.checkpoint_seconds": 1e-9}
    assert run_job(job(tmp_path / "unbroken", **options)) == 3
    assert result(tmp_path / "unbroken")["epochs"] == 7
    if killed:
        during(4, lambda: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            run_job(job(tmp_path, **options))
    else:
        during(3, signal.SIGTERM)
        assert run_job(job(tmp_path, **options)) == 143
    assert run_job(resume_job(tmp_path)) == 3
    assert starts(tmp_path) == [0, 3]
    assert answer(tmp_path) == answer(tmp_path / "unbroken")


@pytest.mark.parametrize("options", [SMALL, {}, {"network": "linear", "epochs": 5}])
def test_the_commands_checkpoints_open_as_a_system(options, tmp_path):
    run_job(job(tmp_path, **options, callbacks={"save": SAVE}))
    assert System.load_from_checkpoint(tmp_path / "checkpoints/best.ckpt").stepper.epoch
    system, t = System.load_from_checkpoint(tmp_path / "last.ckpt"), [0.5, 3.0]
    np.testing.assert_array_equal(
        system.solution()(t), neural_ivp.load(tmp_path / "solution.pt")(t)
    )


def test_a_run_that_a_callback_stopped_trains_no_more_when_resumed(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(System, "assess", lambda _: signal.raise_signal(signal.SIGTERM))
        assert run_job(job(tmp_path, **SMALL, callbacks={"stop": STOP | {"patience": 1}})) == 143
    assert run_job(resume_job(tmp_path)) == 3
    assert "A callback stopped training at epoch 2" in result(tmp_path)["message"]


def test_solve_takes_callbacks_too():
    solution = neural_ivp.solve("henon", **SMALL, callbacks={"stop": STOP | {"patience": 1}})
    assert solution.message.startswith("Training stopped at epoch 2")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"callbacks": {"a": {"_target_": f"{LIGHTNING}.Early"}}}, "a._target_.*can't be imported"),
        ({"callbacks": {"a": {"_target_": "builtins.dict"}}}, "not a subclass of Callback"),
        ({"callbacks": {"a": STOP | {"patiense": 1}}}, "callbacks.a: EarlyStopping.*patiense"),
        ({"logger": {"_target_": f"{LIGHTNING}.Timer"}}, "not a subclass of Logger"),
        ({"optimiser._target_": "torch.optim.Adamm"}, "can't be imported"),
    ],
)
def test_what_cannot_be_built_is_refused_before_anything_is_written(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run_job(job(tmp_path, **SMALL | options))
    assert not any(tmp_path.iterdir())


def test_a_monitor_that_is_not_logged_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"EarlyStopping monitors costs.*cost"):
        run_job(job(tmp_path, **SMALL, callbacks={"stop": STOP | {"monitor": "costs"}}))
