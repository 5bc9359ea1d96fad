import signal

import pytest

from neural_ivp.reporting.folder import write_run
from neural_ivp.runs import execution
from neural_ivp.solvers.stepper import Stepper


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(
        execution, "write_run", lambda run, folder, figures: write_run(run, folder, figures=False)
    )


@pytest.fixture
def during(monkeypatch):
    """`during(n, action)` acts once, within the nth epoch. A signal as the action is raised."""
    actions, step = {}, Stepper.run_epoch

    def run_epoch(stepper):
        action = actions.pop(stepper.epoch + 1, None)
        if isinstance(action, signal.Signals):
            signal.raise_signal(action)
        elif action:
            action()
        step(stepper)

    monkeypatch.setattr(Stepper, "run_epoch", run_epoch)
    return actions.__setitem__
