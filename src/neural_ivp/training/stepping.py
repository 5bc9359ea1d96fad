"""Run any stepper under a Trainer: its epochs, metrics, ranks and checkpoints."""

import copy
import math
import time
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from lightning.fabric.utilities import move_data_to_device
from lightning.pytorch import LightningModule
from lightning.pytorch.strategies import DDPStrategy
from torch import Tensor, nn

from neural_ivp._errors import InputError
from neural_ivp.config.settings import Settings
from neural_ivp.networks.coupled import Units
from neural_ivp.problem import Problem
from neural_ivp.solution.run import Estimator, Run, assess
from neural_ivp.solvers.driver import build_stepper
from neural_ivp.solvers.grid import TimeGrid
from neural_ivp.solvers.ranks import Ranks
from neural_ivp.solvers.stepper import ExtraCost, Stepper
from neural_ivp.solvers.threads import limit_threads
from neural_ivp.training.datamodule import Endless, OneBatch
from neural_ivp.training.shared import SharedNetwork


@dataclass(frozen=True)
class Prepared:
    """What the command and `solve` give a System in place of its arguments."""

    problem: Problem
    settings: Settings
    ranks: Ranks  # from `launch`: each has a Trainer of its own, on one device
    hyperparameters: dict[str, Any] = field(default_factory=dict)


class Stepping(LightningModule):
    """The part of `System` that drives the stepper.

    A stepper is prepared for one device, precision and grid. When one of these changes, a new
    stepper takes over the networks and the old one's state.
    """

    networks: nn.ModuleDict

    def __init__(self, problem: Problem, settings: Settings, ranks: Ranks | None = None) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.problem, self.settings = problem, settings
        self.stopped_elsewhere = False  # whether another rank left before the stepper finished
        self._own_ranks = ranks is not None and ranks.size > 1  # Lightning knows nothing of them
        self._ranks = ranks or Ranks(torch.device("cpu"))
        self._estimator = Estimator(problem, settings.tolerance, settings.verdict)
        self._stepper: Stepper | None = None
        self._saved: dict[str, Any] | None = None  # the stepper's state, after pickling
        self._seconds = 0.0  # of training

    @property
    def stepper(self) -> Stepper:
        """It follows the networks, which Lightning moves back to the CPU after `fit`."""
        if self._stepper is None or (self._stepper.on_device and self._place != self._placement()):
            if (dtype := self._placement()[1]) != self._place[1]:
                self.settings = replace(self.settings, precision=torch.finfo(dtype).bits)
            return self._rebuild(self.settings)
        return self._stepper

    def assess(self) -> Run:
        """Judge the networks as they now are."""
        with limit_threads(self.settings.trainer.threads):
            stepper = self.stepper
            run = assess(
                stepper, self.problem, self._estimator, time.perf_counter() - self._seconds
            )
        if stepper.finished or run.result.status == "converged":
            return run
        message = f"Training stopped at epoch {stepper.epoch}, unfinished. {run.result.message}"
        return replace(run, result=replace(run.result, message=message))

    def setup(self, stage: str) -> None:
        self.to(self._ranks.device)
        self._rebuild(self.settings)

    def configure_optimizers(self) -> Any:
        """torch's optimisers, if the stepper uses any. Choose them with the `optimiser` option."""
        _ = self.stepper
        return self._optimisers or None

    def train_dataloader(self) -> OneBatch:
        grid = TimeGrid.build(self.settings.spacing, self.settings.N_T)
        return OneBatch(torch.tensor(grid.fractions, device=self._ranks.device))

    def on_train_start(self) -> None:
        """All ranks start from rank 0's state, which alone may come from a checkpoint."""
        self._check_trainer()
        stepper, ranks = self.stepper, self._ranks
        stepper.backpropagate, stepper.update = self._backpropagate, self._update
        if ranks.size > 1:
            stepper.load_state_dict(ranks.first(move_data_to_device(stepper.state_dict(), "cpu")))
        stepper.share(ranks)
        self.trainer.should_stop |= stepper.finished

    def on_train_batch_start(self, batch: Tensor, batch_idx: int) -> int | None:
        """A callback on any rank may have stopped that rank's Trainer. Then all stop."""
        if self._own_ranks and self._ranks.any(False):
            self.stopped_elsewhere = self.trainer.should_stop = True
            return -1
        return None

    def on_train_end(self) -> None:
        if self._own_ranks and not self.stopped_elsewhere:
            self._ranks.any(True)

    def training_step(self, batch: Tensor, batch_idx: int = 0) -> Tensor:
        """Run one epoch, backward pass and update included. Returns the cost before it."""
        stepper, trainer, started = self.stepper, self.trainer, time.perf_counter()
        if not stepper.finished:  # `min_epochs` may keep the Trainer going
            stepper.run_epoch()
        self._seconds += time.perf_counter() - started
        trainer.should_stop |= stepper.finished
        # `max_steps` and ModelCheckpoint count optimisers' steps. An epoch has none, or several.
        steps = trainer.fit_loop.epoch_loop.manual_optimization.optim_step_progress
        steps.increment_ready()
        steps.increment_completed()
        row = stepper.metrics.last()
        if trainer.num_training_batches == 1:  # an endless epoch has no end to log at
            self._log_row(row)
        self._cost = row.get("cost", math.nan)
        return torch.tensor(self._cost, dtype=torch.float64)

    def on_train_batch_end(self, outputs: Any, batch: Tensor, batch_idx: int) -> None:
        loss = outputs.get("loss") if isinstance(outputs, Mapping) else None
        if loss is not None and abs(float(loss) - self._cost) > 0:
            raise InputError(
                "training_step has updated the weights before it returns, so a change to its "
                "result trains nothing. To add a term to the cost, override extra_cost(t)."
            )

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["method"] = self.stepper.state_dict()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        try:
            self.stepper.load_state_dict(move_data_to_device(checkpoint["method"], "cpu"))
        except (KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
            raise InputError(
                f"The checkpoint doesn't fit {self.problem.name} with "
                f"{self.settings.optimiser.name} and these networks ({error!r}). Use the problem, "
                "the settings and the versions that wrote it, or delete it to start again."
            ) from None
        checkpoint.setdefault("state_dict", self.state_dict())  # format 1 had only the stepper's

    def __getstate__(self) -> dict[str, Any]:
        """A stepper holds generated code and generators, so only its state is pickled."""
        fresh = Estimator(self.problem, self.settings.tolerance, self.settings.verdict)
        own: dict[str, Any] = {
            "_stepper": None,
            "_saved": self._state(),
            "_optimisers": [],
            "_estimator": fresh,
        }
        return super().__getstate__() | own

    @property
    def _epoch(self) -> int:
        if self._stepper is not None:
            return self._stepper.epoch
        return self._saved["epoch"] if self._saved else 0

    def _state(self) -> dict[str, Any] | None:
        if self._stepper is None or not self._stepper.epoch:
            return self._saved
        state: dict[str, Any] = move_data_to_device(self._stepper.state_dict(), "cpu")
        return state

    def _placement(self) -> tuple[torch.device, torch.dtype]:
        (parameter,) = self._sample
        return parameter.device, parameter.dtype

    def _extra(self) -> ExtraCost | None:
        """The term that a subclass adds to the cost."""
        return None

    @torch.inference_mode(False)
    @torch.enable_grad()
    def _rebuild(self, settings: Settings) -> Stepper:
        state, weights = self._state(), None
        stepper = build_stepper(self.problem, settings, self._estimator)
        if extra := self._extra():
            stepper.add_cost(extra)
        if stepper.on_device:
            dtype = next(stepper.networks.parameters()).dtype
            if hasattr(self, "networks"):  # a user may have changed their weights, or hold them
                weights = copy.deepcopy(self.networks.state_dict())
                stepper.networks.update(dict(self.networks.items()))
            stepper.networks.to(self.device, dtype)
        self._optimisers = stepper.prepare(TimeGrid.build(settings.spacing, settings.N_T))
        if state:
            stepper.load_state_dict(state)
        if stepper.on_device:
            origin, scales = stepper.problem.initial_time, stepper.problem.scales
            for network, length in zip(stepper.networks.networks(), scales.lengths, strict=True):
                network.units = Units(origin, scales.time, float(length))
        if not hasattr(self, "networks"):
            self.networks = stepper.networks if stepper.on_device else self._shared(stepper)
        if weights:
            self.networks.load_state_dict(weights)
        self._sample = (next(self.networks.parameters()),)  # in a tuple, so as not to register it
        self._stepper, self._saved, self._place = stepper, None, self._placement()
        return stepper

    def _shared(self, stepper: Stepper) -> SharedNetwork:
        """Networks that stay on the CPU are copied, since Lightning moves a module's own."""
        network = copy.deepcopy(stepper.networks.networks()[0])
        return SharedNetwork(network, stepper.problem.coordinates, self._jets)

    def _jets(self, t: Tensor) -> Tensor:
        return self.stepper.jets(t)

    def _check_trainer(self) -> None:
        given = [each for each in self.trainer.optimizers if each.param_groups]
        if given != self._optimisers or self.trainer.lr_scheduler_configs:
            raise InputError(
                "configure_optimizers: a System steps its own optimisers. Choose one with "
                'optimiser={"name": "adam", "_target_": "torch.optim.AdamW", "schedule": "cosine"}.'
            )
        if not isinstance(self.trainer.train_dataloader, Endless):
            raise InputError(
                "A System trains on its time grid, and takes no other batches. Give Trainer.fit a "
                "TimeGridDataModule, or no data."
            )

    def _backpropagate(self, cost: Tensor) -> None:
        """The stepper adds the ranks' gradients, so DDP must not average them."""
        strategy = self.trainer.strategy
        with strategy.block_backward_sync() if isinstance(strategy, DDPStrategy) else nullcontext():
            self.manual_backward(cost)

    def _update(self, optimiser: torch.optim.Optimizer, closure: Callable[[], Any] | None) -> None:
        """Through the strategy, which calls the `on_before_optimizer_step` hooks."""
        self.trainer.strategy.optimizer_step(optimiser, closure or (lambda: None))

    def _log_row(self, row: dict[str, float]) -> None:
        """By epoch, since a logger passes over most steps."""
        for name, value in row.items():
            if name not in ("epoch", "step") and math.isfinite(value):
                self.log(
                    name,
                    torch.tensor(value, dtype=torch.float64, device=self.device),
                    prog_bar=name == "cost",
                    on_step=False,
                    on_epoch=True,
                    sync_dist=self.trainer.world_size > 1,
                    batch_size=1,
                )
