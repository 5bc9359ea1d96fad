"""The cost on the whole interval, as the paper has it, and what its optimisers share."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from neural_ivp._arrays import Array
from neural_ivp._causes import Miss
from neural_ivp._errors import InputError
from neural_ivp.networks.coupled import Weights
from neural_ivp.networks.initialisation import initialise
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.solvers.cost import Cost, Weighting
from neural_ivp.solvers.grid import TimeGrid
from neural_ivp.solvers.interval.weight_metrics import shown_weights, weight_columns, weight_metrics
from neural_ivp.solvers.metrics import Metrics, residual_columns, residual_row
from neural_ivp.solvers.ranks import Ranks
from neural_ivp.solvers.stepper import ExtraCost, Outcome, Stepper

_KEEP_EVERY = 100  # epochs between copies of the weights, which outlive a divergence
_RELU_PATIENCE = 500


class Evaluation(NamedTuple):
    """One pass through the networks. The ensemble's members are the second axis."""

    cost: Tensor  # summed over the members, so that each gets its own gradient
    equation: Tensor  # residuals, (coordinates, members, points)
    initial: Tensor  # residuals, (state, members)
    state: Tensor  # (state, members, points)


class IntervalStepper(Stepper):
    """Trains all weights and ρ at once, on the whole interval.

    The networks map (t − t₀)/τ to q/λ. They may be float32, but the force and the cost are
    always float64: in SI units a product such as G·M·m overflows float32.

    After `share`, `inputs` and an `Evaluation` cover only this rank's part of the grid.
    """

    judge_every = 100
    extra: ExtraCost | None = None

    def prepare(self, grid: TimeGrid) -> list[torch.optim.Optimizer]:
        problem, scales = self.problem, self.problem.scales
        start, end = problem.time
        self.grid = grid
        self.times = start + (end - start) * grid.fractions
        inputs = (np.append(self.times, problem.initial_time) - problem.initial_time) / scales.time
        self.span = (float(inputs[0]), float(inputs[-2]))
        weighting = Weighting(problem, self.settings.cost)
        self.layout = weighting.layout
        self.weights = (end - start) * grid.weights
        self.quadrature = (end - start) * grid.quadrature
        self.cost = weighting.cost(scales.time, scales.lengths, self.weights)
        self.units = scales.lengths / scales.time ** np.arange(3)[:, None]  # of q, q̇ and q̈

        self._all_inputs = inputs  # the grid, then t₀
        self._units = self._tensor(self.units)[:, :, None, None]
        self._start = self._tensor(np.array(problem.initial))[:, None]
        self._dynamics = problem.dynamics
        self.share(Ranks(self._units.device))
        self._initialise()
        self._kept = self._copy_weights()
        self.metrics = Metrics(
            ["epoch", "cost", "action", *residual_columns(problem)]
            + ["action_sum"] * self._has_action_sum()
            + weight_columns(problem, self.settings)
        )
        return []

    def share(self, ranks: Ranks) -> None:
        """Work on this rank's part of the grid. Only rank 0's cost has the initial terms."""
        self.ranks = ranks
        self._part = part = ranks.share(len(self.times))
        inputs = np.append(self._all_inputs[part], self._all_inputs[-1])
        self.inputs = self._tensor(inputs).to(next(self.networks.parameters()).dtype)
        self._times = self._tensor(self.times[part])
        self._quadrature = self._tensor(self.quadrature[part])
        initial = self.cost.initial * (ranks.rank == 0)
        self._cost = Cost(self._tensor(self.cost.equation[:, part]), self._tensor(initial))

    def _tensor(self, array: Array) -> Tensor:
        device = next(self.networks.parameters()).device
        return torch.tensor(array, dtype=torch.float64, device=device)

    def _initialise(self) -> None:
        initialise(self.networks, self.settings.init, self.settings.seed, self.span)
        with torch.no_grad():
            if self.settings.init == "spread" and not self.evaluate().cost.isfinite():
                # Many forces, such as Kepler's, are singular at q = 0: start at rest at q(t₀).
                starts = self._start[: len(self.networks), 0] / self._units[0, :, 0, 0]
                for network, start in zip(self.networks.networks(), starts, strict=True):
                    network.biases[-1].fill_(start)

    def evaluate(self, masks: Tensor | None = None) -> Evaluation:
        return self.evaluate_outputs(self.networks(self.inputs, masks))

    def evaluate_outputs(self, outputs: Tensor) -> Evaluation:
        """`outputs` are the networks' jets at `inputs`: (3, coordinates, members, points + 1)."""
        jets, at_start = (outputs * self._units).split((len(self._times), 1), dim=-1)
        state = self.layout.state(jets)
        equation = self.layout.highest(jets) - self._dynamics.force(self._times, state)
        initial = self.layout.state(at_start).squeeze(-1) - self._start
        if self.settings.cost.name == "action":
            action = self._dynamics.lagrangian(self._times, state) @ self._quadrature
            cost = action.sum() + self._cost(torch.zeros_like(equation), initial)
        else:
            cost = self._cost(equation, initial)
        return Evaluation(cost, equation, initial, state)

    def with_extra(self, evaluation: Evaluation) -> Evaluation:
        """Add the user's term. Each member of an ensemble counts it, and the ranks share it."""
        if self.extra is None:
            return evaluation
        term = self.extra.term(self._tensor(self.times))
        if not isinstance(term, Tensor) or term.numel() != 1:
            got = f"shape {tuple(term.shape)}" if isinstance(term, Tensor) else repr(term)
            raise InputError(f"extra_cost must return a tensor of one number, but gave {got}.")
        share = self.settings.ensemble / self.ranks.size
        return evaluation._replace(cost=evaluation.cost + share * term.sum())

    def jets(self, t: Tensor) -> Tensor:
        problem = self.problem
        inputs = ((t - problem.initial_time) / problem.scales.time).to(self.inputs)
        return (self.networks(inputs) * self._units).mean(dim=2)

    def extra_parameters(self) -> list[Tensor]:
        return [p for p in self.extra.parameters if p.requires_grad] if self.extra else []

    def backward(self, evaluation: Evaluation) -> None:
        """Give each weight the gradient of the whole cost, whichever ranks hold its terms."""
        self.backpropagate(evaluation.cost)
        if self.ranks.size > 1:
            trained = (*self.networks.parameters(), *self.extra_parameters())
            self.ranks.add_in_place([p.grad for p in trained if p.grad is not None])

    def whole_cost(self, evaluation: Evaluation) -> Tensor:
        """The sum over the ranks, whose line searches must see the same numbers."""
        cost = evaluation.cost.detach().clone()
        self.ranks.add_in_place([cost])
        return cost

    def record(self, evaluation: Evaluation) -> bool:
        """Add this epoch's row, and stop if it is time to. Returns whether to go on."""
        row = self._row(evaluation)
        if not math.isfinite(row[1]):
            self._diverged()
            return False
        self.metrics.extend(row)
        if self.epoch % _KEEP_EVERY == 0:
            self._kept = self._copy_weights()
        # A linear network can't bend either, but its best line is worth finding.
        hopeless = self.epoch == _RELU_PATIENCE and self.settings.depth and self._cannot_bend()
        if self.settings.early_stop and self.epoch % self.judge_every == 0 and self._within():
            self.stop()
        elif hopeless and not self._within():
            self.stop(self._cannot_bend())
        return not self.finished

    def trajectory(self) -> Trajectory:
        problem = self.problem
        return Trajectory.whole(self.networks, self.span, problem.time, problem.scales.lengths)

    def outcome(self) -> Outcome:
        row = self._row_alone()
        if not math.isfinite(row[1]) and self.finished:  # the very last step diverged
            self._diverged()
            row = self._row_alone()
        action = float(row[2]) if self._dynamics.has_lagrangian else None
        miss = self.miss or self._cannot_bend()
        return Outcome(
            self.trajectory(), self.metrics, float(row[1]), action, self.epoch, None, miss
        )

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"kept": self._kept.tensors()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self._kept = Weights.from_tensors(state["kept"])

    def _within(self) -> bool:
        """Rank 0 judges for all, so that they can't disagree."""
        judges = self.ranks.rank == 0
        return self.ranks.any(
            judges and self.judge(self.trajectory()).bound <= self.settings.tolerance
        )

    def _cannot_bend(self) -> Miss | None:
        if not self.settings.depth:
            return Miss(
                "network",
                "The network q = wt + b is a straight line. A curve needs network=standard.",
            )
        if self.settings.activation == "relu" and len(self.layout.second):
            return Miss(
                "network",
                "ReLU's second derivative is zero, so it can't satisfy a second-order equation. "
                "Try activation=sechlu.",
            )
        return None

    def _diverged(self) -> None:
        self.networks.assign(self._kept)
        remedy = "Try a smaller optimiser.lr, or optimiser=gauss_newton."
        self.stop(
            Miss("diverged", f"The cost turned NaN or infinite at epoch {self.epoch}. {remedy}")
        )

    @torch.no_grad()
    def _copy_weights(self) -> Weights:
        return self.networks.weights()

    def _has_action_sum(self) -> bool:
        """The paper sums L over the uniform grid, which is biased by O(Δt)."""
        return self._dynamics.has_lagrangian and self.settings.spacing == "uniform"

    def _row(self, evaluation: Evaluation) -> Array:
        """Metrics of an ensemble are the means over its members."""
        cost, equation, initial, state, *shown = _to_host(
            [*evaluation, *shown_weights(self.networks)]
        )
        members, scales = self.settings.ensemble, self.problem.scales
        times, weights = self.times[self._part], self.weights[self._part]
        with np.errstate(all="ignore"):
            lagrangian = np.full(len(times), np.nan)
            if self._dynamics.has_lagrangian:
                lagrangian = self._dynamics.lagrangian(times, state).sum(axis=0) / members
            totals = [
                cost / members,
                lagrangian @ self.quadrature[self._part],
                lagrangian @ weights,
            ]
            squares = (equation * equation) @ weights
            sums = self.ranks.add(np.concatenate((totals, squares.ravel())))
            rms = np.sqrt(sums[3:].reshape(squares.shape) / scales.time)
            parts: list[Array] = [
                np.array([self.epoch]),
                sums[:2],
                residual_row(
                    self.problem, rms.sum(axis=1) / members, np.abs(initial).sum(axis=1) / members
                ),
            ]
            if self._has_action_sum():
                parts.append(sums[2:3])
            parts += weight_metrics(self.problem, self.settings, shown)
            return np.concatenate(parts)

    @torch.no_grad()
    def _row_alone(self) -> Array:
        """The row for the present weights, without the other ranks, which may be busy or gone."""
        ranks = self.ranks
        self.share(Ranks(ranks.device))
        try:
            return self._row(self.evaluate())
        finally:
            self.share(ranks)


def _to_host(tensors: Sequence[Tensor]) -> list[Array]:
    """The tensors as arrays. Each copy from a GPU waits for it, so they travel together."""
    if tensors[0].is_cpu:
        return [tensor.numpy(force=True) for tensor in tensors]
    joined = torch.cat([tensor.detach().flatten().double() for tensor in tensors]).cpu()
    parts = joined.split([tensor.numel() for tensor in tensors])
    return [part.view(tensor.shape).numpy() for part, tensor in zip(parts, tensors, strict=True)]
