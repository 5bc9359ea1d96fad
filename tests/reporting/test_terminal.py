import io
import itertools
import os
import pickle
import sys
from dataclasses import replace
from types import SimpleNamespace

import pytest

from neural_ivp.reporting.progress import Progress
from neural_ivp.reporting.summary import print_summary
from neural_ivp.reporting.terminal import say

SLOW = {"network": "linear", "epochs": 200, "reference": "none"}


@pytest.fixture
def second_an_epoch(monkeypatch):
    monkeypatch.setattr("neural_ivp.reporting.progress.monotonic", itertools.count().__next__)


def test_a_log_gets_a_plain_line_for_each_tenth(solved, capsys, second_an_epoch):
    solved("free_particle", [pickle.loads(pickle.dumps(Progress()))], **SLOW)
    first, *lines = capsys.readouterr().out.rstrip().split("\n")
    assert first.startswith("Solving free_particle with sgd")
    assert [line.split()[:3] for line in lines] == [
        [f"{10 * i}%", "epoch", f"{20 * i}"] for i in range(1, 11)
    ]


def test_a_terminal_gets_a_bar_that_is_cleared(solved, capsys, monkeypatch, second_an_epoch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    solved("free_particle", [Progress()], **SLOW)
    _, bar = capsys.readouterr().out.split("\n")
    assert "\r 50%|" in bar
    assert bar.endswith(" \r")


def test_other_ranks_are_silent(capsys, second_an_epoch):
    progress, trainer = Progress(), SimpleNamespace(is_global_zero=False)
    for hook in (
        progress.on_train_start,
        *[progress.on_train_batch_end] * 5,
        progress.on_train_end,
    ):
        hook(trainer, None)
    assert capsys.readouterr().out == ""


def test_summary_gives_the_verdict_the_errors_and_the_folder(oscillator, tmp_path, capsys):
    print_summary(oscillator, tmp_path)
    out = capsys.readouterr().out
    assert out.startswith("Converged.")
    assert f"{oscillator.result.reference_error:.1e} against DOP853" in out
    assert str(tmp_path) in out


def test_a_miss_is_explained_on_an_ascii_terminal(blow_up, tmp_path, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr(sys, "stdout", stream)
    result = replace(blow_up.result, message="Try a larger ρ for θ.")
    print_summary(replace(blow_up, result=result), tmp_path)
    assert stream.buffer.getvalue().startswith(b"Not converged. Try a larger rho for \\u03b8.")


def test_a_closed_pipe_raises_nothing_then_or_at_exit():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as stream:
        say("nobody listens", stream)
        stream.flush()
