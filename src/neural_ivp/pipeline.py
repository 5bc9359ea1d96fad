"""The one path from a problem and its settings to a judged solution."""

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

from neural_ivp.config.settings import Settings
from neural_ivp.problem import Problem
from neural_ivp.solution.run import Estimator, Run, assess
from neural_ivp.solvers.driver import Observer, drive
from neural_ivp.solvers.ranks import Ranks
from neural_ivp.solvers.threads import limit_threads

if TYPE_CHECKING:
    from lightning.pytorch import Callback

__all__ = ["Estimator", "Run", "execute"]


def execute(
    problem: Problem,
    settings: Settings,
    callbacks: Sequence["Callback"] = (),
    ranks: Ranks | None = None,
    observer: Observer | None = None,
) -> Run:
    """Train, then judge. Lightning is imported only for callbacks, a GPU or several ranks."""
    trainer = settings.trainer
    if (
        callbacks
        or settings.callbacks
        or ranks
        or trainer.accelerator != "cpu"
        or trainer.ranks > 1
    ):
        from neural_ivp.training.trainer import train_and_assess

        return train_and_assess(problem, settings, callbacks, ranks, observer)
    with limit_threads(trainer.threads):
        estimator, started = (
            Estimator(problem, settings.tolerance, settings.verdict),
            time.perf_counter(),
        )
        return assess(drive(problem, settings, estimator, observer), problem, estimator, started)
