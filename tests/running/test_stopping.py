"""Signals at each stage of a run, crashes, and a full disk."""

import errno
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from running.support import SMALL, answer, job, python, result, starts

import neural_ivp
from neural_ivp.runs import signals
from neural_ivp.runs.job import resume_job, run_job

SIGNALS = [signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2]


@pytest.fixture
def received():
    """Handlers such as a launcher's, which list what reaches them."""
    numbers = []
    earlier = {each: signal.signal(each, lambda n, _: numbers.append(n)) for each in SIGNALS}
    yield numbers
    for number, handler in earlier.items():
        signal.signal(number, handler)


def before_calling(monkeypatch, target, action):
    module, name = target.rsplit(".", 1)
    original = getattr(sys.modules[module], name)

    def replacement(*arguments, **options):
        monkeypatch.setattr(target, original)
        action()
        return original(*arguments, **options)

    monkeypatch.setattr(target, replacement)


@pytest.mark.parametrize("number", SIGNALS)
def test_signal_ends_the_epoch_and_the_earlier_handler_returns(number, tmp_path, during, received):
    during(3, number)
    assert run_job(job(tmp_path, **SMALL)) == 128 + number
    written = result(tmp_path)
    assert (written["status"], written["epochs"]) == ("interrupted", 3)
    assert number.name in written["message"]
    assert f"resume={tmp_path}" in written["message"]
    assert len((tmp_path / "metrics.csv").read_text().splitlines()) == 1 + 3
    assert not received
    signal.raise_signal(number)
    assert received == [number]


@pytest.mark.parametrize("options", [SMALL, {}], ids=["adam", "gauss_newton"])
@pytest.mark.parametrize(
    ("stage", "trained"),
    [
        ("neural_ivp.runs.job.check", False),
        ("neural_ivp.solution.run.give_verdict", True),
        ("neural_ivp.reporting.folder.write_result", True),
    ],
)
def test_signal_outside_training_loses_nothing(stage, trained, options, tmp_path, monkeypatch):
    run_job(job(tmp_path / "unbroken", **options))
    before_calling(monkeypatch, stage, lambda: signal.raise_signal(signal.SIGTERM))
    assert run_job(job(tmp_path, **options)) == 143
    assert result(tmp_path)["status"] == "interrupted"
    run_job(resume_job(tmp_path))
    assert starts(tmp_path) == [0, result(tmp_path)["epochs"] if trained else 0]
    assert answer(tmp_path) == answer(tmp_path / "unbroken")


def test_signal_after_the_last_file_reaches_the_earlier_handler(tmp_path, monkeypatch, received):
    target = "neural_ivp.runs.execution.print_summary"
    before_calling(monkeypatch, target, lambda: signal.raise_signal(signal.SIGUSR1))
    assert run_job(replace(job(tmp_path), quiet=False)) == 0
    assert received == [signal.SIGUSR1]


TWICE = """
import signal
from neural_ivp.runs import signals

signals._ECHO = -1
with signals.catch_signals():
    signal.raise_signal(signal.SIGINT)
    print("first", flush=True)
    signal.raise_signal(signal.SIGINT)
    print("second", flush=True)
"""


def test_second_ctrl_c_ends_at_once():
    with python(TWICE) as process:
        assert process.stdout.read() == "first\n"
        assert process.wait() == 130


def test_one_ctrl_c_delivered_twice_counts_once(monkeypatch):
    exits = []
    with monkeypatch.context() as patch, signals.catch_signals() as caught:
        patch.setattr(signals.time, "monotonic", lambda: 0.0)
        patch.setattr(signals.os, "_exit", exits.append)
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
    assert (caught.number, exits) == (signal.SIGINT, [])


def test_solve_leaves_sigterm_to_its_caller(during, received):
    during(2, signal.SIGTERM)
    neural_ivp.solve("harmonic", reference="none", **SMALL)
    assert received == [signal.SIGTERM]


def test_job_runs_outside_the_main_thread(tmp_path):
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(run_job, job(tmp_path)).result() == 0


def test_crash_is_recorded_and_raised(tmp_path, during):
    during(3, lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run_job(job(tmp_path, **SMALL))
    assert result(tmp_path)["status"] == "failed"
    assert "ZeroDivisionError" in result(tmp_path)["message"]


def test_full_disk_names_the_file_and_spares_the_last_checkpoint(tmp_path, during, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        during(5, lambda: patch.setattr(os, "fsync", full))
        with pytest.raises(OSError, match=r"No space left.*last\.ckpt"):
            run_job(job(tmp_path, **SMALL | {"trainer.checkpoint_seconds": 1e-9}))
    assert {path.name for path in tmp_path.iterdir()} == {"run.json", "last.ckpt"}
    assert run_job(resume_job(tmp_path)) == 3
    assert starts(tmp_path) == [0, 4]
