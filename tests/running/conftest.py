import signal

import pytest

from neural_ivp.reporting.folder import write_run
from neural_ivp.runs import execution
from neural_ivp.training.system import System


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(
        execution, "write_run", lambda run, folder, figures: write_run(run, folder, figures=False)
    )


@pytest.fixture
def during(monkeypatch):
    """`during(n, action)` acts once, within the nth epoch. A signal as the action is raised."""
    actions, step = {}, System.training_step

    def training_step(system, grid):
        action = actions.pop(system.method.epoch + 1, None)
        if isinstance(action, signal.Signals):
            signal.raise_signal(action)
        elif action:
            action()
        step(system, grid)

    monkeypatch.setattr(System, "training_step", training_step)
    return actions.__setitem__
