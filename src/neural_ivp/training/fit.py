"""Run `Trainer.fit`, quietly, and leave the process as it was."""

import logging
import signal
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment
from threadpoolctl import ThreadpoolController

from neural_ivp.config.settings import Settings
from neural_ivp.problem import Problem
from neural_ivp.training.grid import TimeGridDataModule
from neural_ivp.training.method import Judge, Outcome
from neural_ivp.training.system import System


def fit(
    problem: Problem, settings: Settings, judge: Judge, callbacks: Sequence[Callback] = ()
) -> Outcome:
    """Train the networks of `problem`. A callback finds the optimiser at `pl_module.method`."""
    with _quiet(), _interruptible(), torch.inference_mode(False), torch.enable_grad():
        system = System(problem, settings, judge)
        trainer = Trainer(
            accelerator=settings.trainer.accelerator,
            devices=1,
            plugins=[LightningEnvironment()],  # else any run inside a SLURM job is taken for a rank
            max_epochs=1,
            callbacks=list(callbacks),
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        )
        trainer.fit(system, datamodule=TimeGridDataModule(settings.spacing, settings.N_T))
        return system.method.outcome()


@contextmanager
def limit_threads(threads: int) -> Iterator[None]:
    """Threads slow small products down, and their number changes the rounding."""
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        with _thread_pools().limit(limits=threads, user_api="blas"):
            yield
    finally:
        torch.set_num_threads(before)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def _quiet() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in ("lightning.pytorch", "lightning.fabric")]
    loggers += [logger.getChild("utilities.rank_zero") for logger in loggers]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"lightning\.|torch\.")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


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
