"""What a driver asks of a solver, and what the solver gives back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from neural_ivp._causes import Miss
from neural_ivp._errors import InputError
from neural_ivp.config.settings import Settings
from neural_ivp.networks.coupled import Architecture, CoupledNetworks, Weights
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem
from neural_ivp.solvers.grid import TimeGrid
from neural_ivp.solvers.metrics import Metrics, summarise_rows
from neural_ivp.solvers.ranks import Ranks

Update = Callable[[torch.optim.Optimizer, Callable[[], Any] | None], Any]
"""Takes a step of an optimiser, with the closure that evaluates the cost if it needs one."""


class ExtraCost(NamedTuple):
    """A user's own term of the cost."""

    term: Callable[[Tensor], Tensor]  # of the whole grid's times
    parameters: Sequence[Tensor]  # its own, to be trained beside the weights


class Assessment(Protocol):
    @property
    def error(self) -> float:
        """The estimate of the error."""

    @property
    def bound(self) -> float:
        """The error estimate plus its own uncertainty."""

    @property
    def rounding(self) -> float:
        """The part of the bound that comes from rounding."""

    @property
    def valid(self) -> tuple[float, float]:
        """The times between which the bound is within tolerance."""


class Judge(Protocol):
    """Decides when to stop or to retry. Nothing that it computes enters the cost or the weights."""

    def __call__(self, trajectory: Trajectory, problem: Problem | None = None) -> Assessment:
        """`problem` is for an optimiser that changes the values of the one it was given."""


@dataclass(frozen=True)
class Outcome:
    """The trained networks, and what the optimiser knows of why they might miss."""

    trajectory: Trajectory
    metrics: Metrics
    cost: float
    action: float | None
    epochs: int
    windows: int | None
    miss: Miss | None = None
    fitted: Problem | None = field(default=None, kw_only=True)  # with the values that a fit found
    warnings: tuple[str, ...] = field(default=(), kw_only=True)  # from a fit's search


@dataclass(frozen=True)
class PathOutcome(Outcome):
    """Between two endpoints."""

    morse_index: int | None = None  # None unless one isolated stationary path was found
    curvatures: tuple[float, ...] = ()  # the Hessian's lowest eigenvalues; the kinetic term's are 1


class Stepper(ABC):
    """An optimiser, with all that changes from one epoch to the next."""

    metrics: Metrics
    # Whether it trains its networks with torch, on the run's device. If not, they stay on the CPU
    # and out of checkpoints, since `prepare` rebuilds them from the seed.
    on_device = True

    def __init__(self, problem: Problem, settings: Settings, judge: Judge) -> None:
        self.problem = problem
        self.settings = settings
        self.networks = self.build_networks()
        self.judge = judge
        self.epoch = 0
        self._stopped = False
        self.miss: Miss | None = None
        self.ranks = Ranks(torch.device("cpu"))
        # A driver may put its own in place of these, as Lightning's hooks need.
        self.backpropagate: Callable[[Tensor], Any] = Tensor.backward
        self.update: Update = lambda optimiser, closure: optimiser.step(closure)

    def build_networks(self) -> CoupledNetworks:
        """A network for each coordinate. A stepper may return one that all of them share."""
        settings, names = self.settings, self.problem.coordinates
        architecture = Architecture(
            settings.width, settings.depth, settings.activation, settings.ensemble
        )
        networks = CoupledNetworks(names, architecture, settings.rho, settings.learnable)
        return networks if settings.precision == 64 else networks.to(torch.float32)

    @abstractmethod
    def prepare(self, grid: TimeGrid) -> list[torch.optim.Optimizer]:
        """Initialise the networks, which are on their device by now. Returns torch's optimisers."""

    @abstractmethod
    def step(self) -> None:
        """Run one epoch and add to `metrics`."""

    @abstractmethod
    def outcome(self) -> Outcome:
        """The best solution so far. It can be asked for between any two epochs."""

    def run_epoch(self) -> None:
        """What a driver calls, until `finished` is set."""
        self.step()
        self.epoch += 1

    @property
    def finished(self) -> bool:
        """Whether it has stopped by itself, or has used up its epochs."""
        return self._stopped or self.epoch >= self.settings.epochs

    def share(self, ranks: Ranks) -> None:
        """Under a Trainer, this follows `prepare` and gives the device and the other ranks."""
        self.ranks = ranks

    def add_cost(self, extra: ExtraCost) -> None:
        """Called before `prepare`."""
        raise InputError(
            f"extra_cost: {self.settings.optimiser.name} solves for the equations' own residuals, "
            'and can take no other term. Use optimiser="adam" or "lbfgs".'
        )

    def trajectory(self) -> Trajectory:
        """The path as it now is."""
        return self.outcome().trajectory

    def jets(self, t: Tensor) -> Tensor:
        """Position, velocity and acceleration, (3, coordinates, t). NaN where not yet solved."""
        jets = np.full((3, len(self.problem.coordinates), len(t)), np.nan)
        if self.epoch:
            trajectory, times = self.trajectory(), t.numpy(force=True)
            low, high = trajectory.time
            slack = 2 * np.finfo(np.float32).eps * (high - low)  # `t` may have been float32
            solved = (low - slack <= times) & (times <= high + slack)
            jets[..., solved] = trajectory(times[solved])
        return torch.from_numpy(jets)

    @property
    def progress(self) -> float:
        """From 0 to 1."""
        return self.epoch / self.settings.epochs

    def stop(self, miss: Miss | None = None) -> None:
        self._stopped, self.miss = True, miss

    def state_dict(self) -> dict[str, Any]:
        """All that `prepare` doesn't rebuild, as tensors and plain data, between two epochs."""
        weights = self.networks.weights().tensors() if self.on_device else []
        return {
            "epoch": self.epoch,
            "finished": self._stopped,
            "cause": self.miss and tuple(self.miss),
            "metrics": torch.tensor(self.metrics.rows),
            "weights": [tensor.detach() for tensor in weights],
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """After `prepare`, go on from `state` exactly as the run that gave it would have."""
        self.epoch, self._stopped, cause = state["epoch"], state["finished"], state["cause"]
        if isinstance(cause, str):  # format 1 kept only the message
            cause = "unresolved", cause
        self.miss = cause and Miss(*cause)
        rows, columns = state["metrics"].numpy(force=True), self.metrics.columns
        if rows.shape[1] != len(columns):
            rows = summarise_rows(self.problem, columns, rows)
        self.metrics.replace(rows)
        if self.on_device:
            self.networks.assign(Weights.from_tensors(state["weights"]))
