import itertools
import sys

import pytest
from lightning.pytorch import Callback

from neural_ivp.api import prepare
from neural_ivp.pipeline import execute
from neural_ivp.reporting.progress import Progress


@pytest.fixture(params=[[], [Callback()]], ids=["plain loop", "Trainer"])
def watch(request, monkeypatch):
    """Solves with a progress display, on a clock that counts a second for each epoch."""
    monkeypatch.setattr("neural_ivp.reporting.progress.monotonic", itertools.count().__next__)
    case = prepare("free_particle", {"network": "linear", "epochs": 50, "reference": "none"})
    return lambda: execute(*case, request.param, observer=Progress())


def test_a_log_gets_a_plain_line_for_each_tenth(watch, capsys):
    watch()
    first, *lines = capsys.readouterr().out.rstrip().split("\n")
    assert first.startswith("Solving free_particle with sgd")
    assert [line.split()[:3] for line in lines] == [
        [f"{10 * i}%", "epoch", f"{5 * i}"] for i in range(1, 11)
    ]


def test_a_terminal_gets_a_bar_that_is_cleared(watch, capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    watch()
    _, bar = capsys.readouterr().out.split("\n")
    assert "\r 50%|" in bar
    assert bar.endswith(" \r")
