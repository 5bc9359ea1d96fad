"""The Trainer of the command: it runs quietly, and leaves the process as it was."""

import logging
import signal
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any

import torch
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint, ProgressBar
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins.environments import LightningEnvironment

from neural_ivp._errors import InputError
from neural_ivp.config.settings import Settings
from neural_ivp.problem import Problem
from neural_ivp.solution.run import Run
from neural_ivp.solvers.driver import Observer
from neural_ivp.solvers.grid import TimeGrid
from neural_ivp.solvers.ranks import Ranks
from neural_ivp.solvers.threads import limit_threads
from neural_ivp.training.callbacks import CheckMonitors, Observing
from neural_ivp.training.configured import configured_callbacks
from neural_ivp.training.datamodule import Endless, TimeGridDataModule
from neural_ivp.training.launch import launch
from neural_ivp.training.stepping import Prepared
from neural_ivp.training.system import System


def train_and_assess(
    problem: Problem,
    settings: Settings,
    callbacks: Sequence[Callback] = (),
    ranks: Ranks | None = None,
    observer: Observer | None = None,
) -> Run:
    """A run with no folder. `ranks` are from `connect`, for a caller that keeps them."""
    callbacks = [*callbacks, *configured_callbacks(settings)]
    with connect(problem, settings) if ranks is None else nullcontext(ranks) as connected:
        system = train(Prepared(problem, settings, connected), callbacks, observer=observer)
    return system.assess()


def connect(problem: Problem, settings: Settings) -> AbstractContextManager[Ranks]:
    """Find the devices, and start or join the other ranks. Raises `InputError` if it can't."""
    return launch(settings.trainer, partial(follow, problem, settings))


def follow(
    problem: Problem, settings: Settings, ranks: Ranks, callbacks: Sequence[Callback] = ()
) -> None:
    """Take the part of a rank other than 0, which has none of the config's callbacks."""
    train(Prepared(problem, settings, ranks), callbacks)


def train(
    prepared: Prepared,
    callbacks: Sequence[Callback] = (),
    loggers: Sequence[Logger] = (),
    observer: Observer | None = None,
    *,
    plugins: Sequence[Any] = (),
    folder: str | None = None,
    resume: str | None = None,
) -> System:
    """Fit a System on this rank's device, from the checkpoint `resume` if there is one.

    Lightning's epochs and its logging cost about as much as a small network does. So unless the
    config has callbacks or loggers, which need them, the run is one endless epoch of many steps.
    """
    settings, device = prepared.settings, prepared.ranks.device
    by_epochs = prepared.ranks.rank == 0 and bool(settings.callbacks or loggers)
    has_bar = any(isinstance(each, ProgressBar) for each in callbacks)
    callbacks = [*callbacks, CheckMonitors()] if by_epochs else callbacks
    if observer and not has_bar:
        callbacks = [Observing(observer), *callbacks]
    with limit_threads(settings.trainer.threads), torch.inference_mode(False), torch.enable_grad():
        system = System(prepared)
        with _quiet(), _misconfiguration():
            trainer = Trainer(
                accelerator=device.type,
                devices=1 if device.index is None else [device.index],
                # Else any run inside a SLURM job is taken for a rank.
                plugins=[LightningEnvironment(), *plugins],
                max_epochs=-1,
                callbacks=list(callbacks),
                logger=list(loggers) or False,
                log_every_n_steps=1,
                default_root_dir=folder,
                enable_checkpointing=any(isinstance(each, Checkpoint) for each in callbacks),
                enable_progress_bar=has_bar,
                enable_model_summary=False,
            )
        # Lightning has no option for this, and answers SIGTERM by exiting with status 0.
        trainer._signal_connector.register_signal_handlers = lambda: None  # type: ignore[method-assign]
        fractions = TimeGrid.build(settings.spacing, settings.N_T).fractions
        data = (
            TimeGridDataModule() if by_epochs else Endless(torch.tensor(fractions, device=device))
        )
        # What a user's callback has to say must be heard.
        with _quiet(all_but_callbacks=by_epochs), _interruptible(), _misconfiguration():
            trainer.fit(system, data, ckpt_path=resume)
        return system


@contextmanager
def _quiet(all_but_callbacks: bool = False) -> Iterator[None]:
    # Disabled, not given a level: each change of a level visits every logger in the process.
    loggers = [
        logger
        for name, logger in list(logging.root.manager.loggerDict.items())
        if name.startswith("lightning") and isinstance(logger, logging.Logger)
        if not logger.disabled and not (all_but_callbacks and ".callbacks." in name)
    ]
    for logger in loggers:
        logger.disabled = True
    try:
        with warnings.catch_warnings():
            spared = r"(?!pytorch\.callbacks)" if all_but_callbacks else ""
            warnings.filterwarnings("ignore", module=rf"lightning\.{spared}|torch\.")
            yield
    finally:
        for logger in loggers:
            logger.disabled = False


@contextmanager
def _misconfiguration() -> Iterator[None]:
    try:
        yield
    except MisconfigurationException as error:
        raise InputError(f"callbacks: Lightning refuses these: {error}") from None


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
