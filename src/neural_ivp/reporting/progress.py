"""Show how training is going."""

import sys
from time import monotonic
from typing import Any

from lightning.pytorch import Callback, Trainer
from tqdm import tqdm

from neural_ivp.reporting.terminal import say
from neural_ivp.solvers.stepper import Stepper

_REDRAW = 0.1  # seconds
_LEAST_GAP = 2.0  # seconds between plain lines
_LONGEST_SILENCE = 300.0  # so that a cluster's log shows that a slow job is alive


class Progress(Callback):
    """A bar on a terminal. Elsewhere, a plain line for each tenth of the work."""

    def __init__(self) -> None:
        self._bar: tqdm | None = None
        self._shown = 0.0  # when
        self._tenth = 0

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        if not trainer.is_global_zero:
            return
        method: Stepper = pl_module.method
        settings = method.settings
        network = f"{settings.activation} {settings.width}x{settings.depth}"
        say(
            f"Solving {method.problem.name} with {settings.optimiser.name}: "
            f"{network if settings.depth else 'linear network'}, N_T = {settings.N_T}"
        )
        self._shown, self._tenth = monotonic(), int(10 * method.progress)
        if sys.stdout and sys.stdout.isatty():
            self._bar = tqdm(
                total=1.0,
                initial=method.progress,
                file=sys.stdout,
                leave=False,
                dynamic_ncols=True,
                bar_format="{percentage:3.0f}%|{bar}| {elapsed}<{remaining}  {desc}",
            )

    def on_train_batch_end(self, trainer: Trainer, pl_module: Any, *_: Any) -> None:
        waited = monotonic() - self._shown
        if waited < (_LEAST_GAP if self._bar is None else _REDRAW) or not trainer.is_global_zero:
            return
        method: Stepper = pl_module.method
        tenth = int(10 * method.progress)
        if self._bar is not None:
            self._bar.n = min(method.progress, 1.0)
            self._bar.set_description_str(_state(method))
        elif not method.finished and (tenth != self._tenth or waited > _LONGEST_SILENCE):
            say(_line(method))
        else:
            return
        self._shown, self._tenth = monotonic(), tenth

    def on_train_end(self, trainer: Trainer, pl_module: Any) -> None:
        if self._bar is None and trainer.is_global_zero:
            say(_line(pl_module.method))
        self._close()

    def on_exception(self, trainer: Trainer, pl_module: Any, exception: BaseException) -> None:
        self._close()

    def _close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None


def _line(method: Stepper) -> str:
    return f"{method.progress:4.0%}  {_state(method)}"


def _state(method: Stepper) -> str:
    metrics, state = method.metrics, f"epoch {method.epoch}"
    if (passes := getattr(method, "passes", 1)) > 1:  # else its progress would seem to go back
        state += f"  pass {passes}"
    if metrics:
        state += f"  cost {metrics.rows[-1][metrics.columns.index('cost')]:.2e}"
    return state
