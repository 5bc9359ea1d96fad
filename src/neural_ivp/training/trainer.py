"""Run `Trainer.fit`, quietly, and leave the process as it was."""

import logging
import signal
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import NoReturn
from unittest.mock import patch

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.trainer.connectors import callback_connector

from neural_ivp.config.settings import Settings
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem
from neural_ivp.solvers.driver import Observer
from neural_ivp.solvers.ranks import Ranks
from neural_ivp.solvers.stepper import Judge, Stepper
from neural_ivp.solvers.threads import limit_threads
from neural_ivp.training.callbacks import Observing
from neural_ivp.training.datamodule import TimeGridDataModule
from neural_ivp.training.launch import launch
from neural_ivp.training.system import System


def train(
    problem: Problem,
    settings: Settings,
    judge: Judge,
    callbacks: Sequence[Callback] = (),
    ranks: Ranks | None = None,
    observer: Observer | None = None,
) -> Stepper:
    """Train the networks of `problem`. A callback finds the optimiser at `pl_module.method`.

    `ranks` are from `connect`, for a caller that needs them before or after training.
    """
    if observer:
        callbacks = [Observing(observer), *callbacks]
    with connect(problem, settings) if ranks is None else nullcontext(ranks) as connected:
        return _train(problem, settings, judge, callbacks, connected)


def connect(problem: Problem, settings: Settings) -> AbstractContextManager[Ranks]:
    """Find the devices, and start or join the other ranks. Raises `InputError` if it can't."""
    return launch(settings.trainer, partial(follow, problem, settings))


def follow(
    problem: Problem, settings: Settings, ranks: Ranks, callbacks: Sequence[Callback] = ()
) -> None:
    """Take the part of a rank other than 0 in its `train`."""
    with limit_threads(settings.trainer.threads):
        _train(problem, settings, _leave_to_rank_zero, callbacks, ranks)


def _leave_to_rank_zero(trajectory: Trajectory, problem: Problem | None = None) -> NoReturn:
    raise AssertionError("Only rank 0 judges.")


def _train(
    problem: Problem,
    settings: Settings,
    judge: Judge,
    callbacks: Sequence[Callback],
    ranks: Ranks,
) -> Stepper:
    device = ranks.device
    with _quiet(), _interruptible(), torch.inference_mode(False), torch.enable_grad():
        system = System(problem, settings, judge, ranks)
        with _without_foreign_callbacks():
            trainer = Trainer(
                accelerator=device.type,
                devices=1 if device.index is None else [device.index],
                # Else any run inside a SLURM job is taken for a rank.
                plugins=[LightningEnvironment()],
                max_epochs=1,
                callbacks=list(callbacks),
                logger=False,
                enable_checkpointing=False,
                enable_progress_bar=False,
                enable_model_summary=False,
            )
        # Lightning has no option for this, and answers SIGTERM by exiting with status 0.
        trainer._signal_connector.register_signal_handlers = lambda: None  # type: ignore[method-assign]
        trainer.fit(system, datamodule=TimeGridDataModule(settings.spacing, settings.N_T))
        system.to(device)  # Lightning moves the weights to the CPU, away from the grid
        return system.method


@contextmanager
def _quiet() -> Iterator[None]:
    # Disabled, not given a level: each change of a level visits every logger in the process.
    loggers = [
        logger
        for name, logger in list(logging.root.manager.loggerDict.items())
        if name.startswith("lightning") and isinstance(logger, logging.Logger)
        if not logger.disabled
    ]
    for logger in loggers:
        logger.disabled = True
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"lightning\.|torch\.")
            yield
    finally:
        for logger in loggers:
            logger.disabled = False


def _without_foreign_callbacks() -> AbstractContextManager[object]:
    """Each Trainer searches all installed packages for callbacks: a third of a short solve."""
    return patch.object(callback_connector, "_load_external_callbacks", lambda _: [], create=True)


@contextmanager
def _interruptible() -> Iterator[None]:
    """Lightning answers Ctrl-C by ignoring SIGINT and exiting, which would end a notebook."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SystemExit as stop:
        if not isinstance(stop.__context__, KeyboardInterrupt):
            raise
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, handler)
        raise KeyboardInterrupt from None
