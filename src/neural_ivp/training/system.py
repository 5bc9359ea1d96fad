"""The LightningModule. Every system is this one class, built from its problem."""

from typing import Any

from lightning.fabric.utilities import move_data_to_device
from lightning.pytorch import LightningModule

from neural_ivp.config.settings import Settings
from neural_ivp.problem import Problem
from neural_ivp.solvers.driver import build_stepper
from neural_ivp.solvers.grid import TimeGrid
from neural_ivp.solvers.interval.base import IntervalStepper
from neural_ivp.solvers.ranks import Ranks
from neural_ivp.solvers.stepper import Judge, Stepper


class System(LightningModule):
    """A network for each coordinate, and the optimiser that minimises their shared cost."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        judge: Judge,
        ranks: Ranks,
    ) -> None:
        super().__init__()
        self.ranks = ranks
        self.automatic_optimization = False
        self.method: Stepper = build_stepper(problem, settings, judge)
        if self.method.on_device:
            self.networks = self.method.networks
        self.method.backpropagate = self.manual_backward

    def configure_optimizers(self) -> Any:
        return self.method.prepare(self.trainer.datamodule.grid) or None  # type: ignore[attr-defined]

    def on_train_start(self) -> None:
        """All ranks start from rank 0's state, into which a callback may have put a checkpoint."""
        method, ranks = self.method, self.ranks
        if ranks.size > 1:
            assert isinstance(method, IntervalStepper)  # the settings refuse any other
            method.load_state_dict(ranks.first(move_data_to_device(method.state_dict(), "cpu")))
            method.share(ranks)
        self._agree_to_stop()

    def training_step(self, grid: TimeGrid) -> None:
        self.method.run_epoch()

    def on_train_batch_end(self, *_: Any) -> None:
        self._agree_to_stop()

    def _agree_to_stop(self) -> None:
        """This runs after the callbacks, any of which may have asked to stop, on any rank."""
        self.trainer.should_stop = self.ranks.any(self.method.finished or self.trainer.should_stop)
