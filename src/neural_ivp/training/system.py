"""The public LightningModule. Every system is this one class, built from its problem."""

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike
from torch import Tensor

from neural_ivp._errors import InputError
from neural_ivp.config.compatibility import settings_for
from neural_ivp.config.options import compose_options, prepare
from neural_ivp.config.registry import SOLVERS
from neural_ivp.config.selection import Source
from neural_ivp.config.settings import Settings
from neural_ivp.networks.times import as_times, differentiable
from neural_ivp.solution.solution import Solution
from neural_ivp.solvers.stepper import ExtraCost
from neural_ivp.training.hyperparameters import plain, portable, without_edits
from neural_ivp.training.stepping import Prepared, Stepping
from neural_ivp.training.user_trainer import epochs_left, options_of, ranks_of

_CHOSEN = ("N_T", "spacing", "precision")  # what a Trainer and its DataModule may have changed


class System(Stepping):
    """A problem's networks, and the optimiser that minimises their cost, as a LightningModule.

    An epoch is one step on the whole grid. Unless `epochs` is given, the Trainer's limit takes
    its place, and the learning rate's schedule ends there.

    Args:
        problem: A built-in system's name, the path of a problem file, or a dict in its format.
        **options: As for `solve`. Devices, callbacks and loggers belong to the Trainer.

    Attributes:
        networks: A ModuleDict, with each coordinate's network under its name. Calling one with
            times gives that coordinate, in their shape.

    Raises:
        InputError: The problem or an option can't be used.
    """

    __module__ = "neural_ivp"

    def __init__(self, problem: Source | Prepared, **options: Any) -> None:
        if isinstance(problem, Prepared):
            super().__init__(problem.problem, problem.settings, problem.ranks)
            self._options: dict[str, Any] | None = None  # the command has chosen everything
            self.save_hyperparameters(problem.hyperparameters)
            return
        for key in options:
            if key.split(".")[0] in ("trainer", "callbacks", "logger"):
                raise InputError(f"{key}: a System leaves this to its Trainer. Set it there.")
        super().__init__(*prepare(problem, plain(options)))
        self._options = without_edits(plain(options))
        self.save_hyperparameters()
        self._rebuild(self.settings)

    def forward(self, t: ArrayLike | Tensor) -> Tensor:
        """The positions at times `t`, as a float64 tensor (len(t), coordinates).

        It can be differentiated twice by `t`, and once by the weights where all are trained.
        With `gauss_newton` it is NaN outside the windows that are solved so far.
        """
        return self._motion(t, 0)

    def velocity(self, t: ArrayLike | Tensor) -> Tensor:
        """The velocities, shaped like the positions. They can be differentiated once by `t`."""
        return self._motion(t, 1)

    def extra_cost(self, t: Tensor) -> Tensor:
        """Override this to add a term to the cost: one number, from the grid's times `t`.

        Compute it from `self(t)` and `self.velocity(t)`. Any parameters that the subclass adds
        are trained too. It needs a first-order optimiser, or `lbfgs`.
        """
        return t.new_zeros(())

    def solution(self) -> Solution:
        """The networks as they now are, with the verdict that `solve` would give them."""
        return self.assess().solution

    def setup(self, stage: str) -> None:
        """Take the device, the ranks, the grid and the precision from the Trainer."""
        if stage != "fit":
            return
        if self._options is not None:
            self._choose(options_of(self.trainer))
            self._ranks = ranks_of(self.trainer)
            self._limit_epochs(self._epoch + (epochs_left(self.trainer) or 0))
        super().setup(stage)

    def on_train_start(self) -> None:
        if self._options is not None and (left := epochs_left(self.trainer)) is not None:
            self._limit_epochs(self._epoch + left)  # by now `ckpt_path` has set the counters
        super().on_train_start()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint["chosen"] = {key: getattr(self.settings, key) for key in (*_CHOSEN, "epochs")}
        checkpoint[self.CHECKPOINT_HYPER_PARAMS_KEY] = portable(self.hparams, self.problem)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if self._options is not None and (chosen := checkpoint.get("chosen")):
            if self._trainer is not None and self.trainer.state.fn == "fit":
                self._check_grid(chosen["N_T"], chosen["spacing"], self.settings)
            else:
                self._stepper = self._saved = None
                self._choose(chosen)
            self._limit_epochs(chosen["epochs"])
        super().on_load_checkpoint(checkpoint)

    def _motion(self, t: ArrayLike | Tensor, order: int) -> Tensor:
        times = as_times(t).reshape(-1)
        jets = self._jets(times.detach())[order:, : self.problem.visible]
        return differentiable(jets.mT.to(times.device), times)

    def _extra(self) -> ExtraCost | None:
        if type(self).extra_cost is System.extra_cost:
            return None
        own = [p for name, p in self.named_parameters() if not name.startswith("networks.")]
        return ExtraCost(self.extra_cost, own)

    def _choose(self, changes: dict[str, Any]) -> None:
        """Change settings, with the checks that they would have had as options."""
        kept = {key: getattr(self.settings, key) for key in _CHOSEN}
        changes = {key: value for key, value in changes.items() if key != "epochs"}
        config = compose_options((self._options or {}) | kept | changes)
        settings = settings_for(config, self.problem)
        if self._epoch:
            self._check_grid(self.settings.N_T, self.settings.spacing, settings)
        self.settings = settings

    def _check_grid(self, steps: int, spacing: str, settings: Settings) -> None:
        """Training on the whole interval can go on with another N_T. Nothing else can change."""
        whole = SOLVERS[self.problem.task, settings.optimiser.name].whole_interval
        if spacing != settings.spacing or (steps != settings.N_T and not whole):
            raise InputError(
                f"{settings.optimiser.name} began on another grid, and must go on with it. Use "
                f"TimeGridDataModule(N_T={steps}, spacing={spacing!r}), or a new System."
            )

    def _limit_epochs(self, epochs: int) -> None:
        """A batch's epochs are its blocks, and its `epochs` limits the attempts within each."""
        if "epochs" not in (self._options or {}) and epochs and self.problem.task != "batch":
            self.settings = replace(self.settings, epochs=epochs)
            if self._stepper is not None:
                self._stepper.settings = replace(self._stepper.settings, epochs=epochs)
