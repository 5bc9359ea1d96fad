"""Build the stepper that a problem needs, and run it in a plain loop."""

from typing import Protocol

import torch

from neural_ivp.config.registry import SOLVERS
from neural_ivp.config.settings import Settings
from neural_ivp.problem import Problem
from neural_ivp.solvers.grid import TimeGrid
from neural_ivp.solvers.stepper import Judge, Stepper


class Observer(Protocol):
    """Follows a run and changes nothing, as a progress bar does."""

    def start(self, stepper: Stepper) -> None:
        """Called before the first epoch."""

    def update(self, stepper: Stepper) -> None:
        """Called after each epoch."""

    def close(self, stepper: Stepper, failed: bool) -> None:
        """Called after the last epoch, or after an exception."""


def build_stepper(problem: Problem, settings: Settings, judge: Judge) -> Stepper:
    """The registry's stepper for this task and optimiser. It has yet to be prepared."""
    stepper: Stepper = SOLVERS[problem.task, settings.optimiser.name].load()(
        problem, settings, judge
    )
    return stepper


def drive(
    problem: Problem, settings: Settings, judge: Judge, observer: Observer | None = None
) -> Stepper:
    """Run all epochs on the CPU, as `Trainer.fit` would. Returns the finished stepper."""
    with torch.inference_mode(False), torch.enable_grad():
        stepper = build_stepper(problem, settings, judge)
        stepper.prepare(TimeGrid.build(settings.spacing, settings.N_T))
        if observer:
            observer.start(stepper)
        try:
            while not stepper.finished:
                stepper.run_epoch()
                if observer:
                    observer.update(stepper)
        finally:
            if observer:
                observer.close(stepper, failed=not stepper.finished)
    return stepper
