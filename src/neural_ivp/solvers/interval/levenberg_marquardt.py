"""Levenberg–Marquardt on all weights and ρ, with geodesic acceleration."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import torch

from neural_ivp._arrays import Array
from neural_ivp.networks.coupled import Weights, outputs
from neural_ivp.solvers.cost import residual_jacobian, residual_vector
from neural_ivp.solvers.grid import TimeGrid
from neural_ivp.solvers.interval.base import Evaluation, IntervalStepper

_PROBE = 0.1  # the fraction of a step at which the residuals' second derivative is sampled
_MOST_BEND = 0.75  # a step is refused if its acceleration is above this fraction of it
_TRIES = 30


class LevenbergMarquardt(IntervalStepper):
    """An epoch is one Jacobian and one accepted step. The linear algebra runs on the CPU."""

    judge_every = 10

    def prepare(self, grid: TimeGrid) -> list[torch.optim.Optimizer]:
        super().prepare(grid)
        self.damping = 1e-3  # relative to the mean of the Gram matrix's diagonal
        self._free = [tensor.requires_grad for tensor in self.networks.weights().tensors()]
        return []

    @torch.no_grad()
    def step(self) -> None:
        evaluation = self.evaluate()
        if not self.record(evaluation):
            return
        weights = self.networks.weights()
        residuals = self._vector(evaluation)
        jacobian = self._jacobian(weights, evaluation)
        solver = _damped_solver(jacobian)
        for _ in range(_TRIES):
            step = self._propose(solver(self.damping), jacobian, weights, residuals)
            if step is not None:
                self.networks.assign(self._shifted(weights, step))
                self.damping = max(self.damping / 3, 1e-16)
                return
            self.damping *= 2.5
        self.stop()  # no step, however short, lowers the cost

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"damping": self.damping}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self.damping = state["damping"]

    def _propose(
        self,
        solve: Callable[[Array], Array] | None,
        jacobian: Array,
        weights: Weights,
        residuals: Array,
    ) -> Array | None:
        """A step that lowers the cost, or None if this damping is too small to give one."""
        if solve is None:
            return None
        with np.errstate(all="ignore"):
            velocity = solve(residuals)
            probed = self._residuals(weights, _PROBE * velocity)
            acceleration = solve(2 / _PROBE * ((probed - residuals) / _PROBE - jacobian @ velocity))
            if not np.linalg.norm(acceleration) <= _MOST_BEND * np.linalg.norm(velocity):
                return None
            step = velocity + acceleration / 2
            after = self._residuals(weights, step)
            return step if after @ after < residuals @ residuals else None

    def _vector(self, evaluation: Evaluation) -> Array:
        equation, initial = evaluation.equation[:, 0], evaluation.initial[:, 0]
        return residual_vector(self.cost, equation.numpy(force=True), initial.numpy(force=True))

    def _residuals(self, weights: Weights, step: Array) -> Array:
        jets = outputs(self._shifted(weights, step), self.networks.activation, self.inputs)
        return self._vector(self.evaluate_outputs(jets.unsqueeze(2)))

    def _shifted(self, weights: Weights, step: Array) -> Weights:
        rest = torch.as_tensor(step).to(self.inputs).reshape(len(self.networks), -1)
        tensors = weights.tensors()
        for index in np.flatnonzero(self._free):
            size = tensors[index][0].numel()
            tensors[index] = tensors[index] + rest[:, :size].reshape(tensors[index].shape)
            rest = rest[:, size:]
        return Weights.from_tensors(tensors)

    @torch.enable_grad()
    def _jacobian(self, weights: Weights, evaluation: Evaluation) -> Array:
        """Give each point its own copy of the weights: one backward pass then yields every row."""
        count, points = len(self.networks), len(self.inputs)
        copies = [tensor.repeat_interleave(points, dim=0) for tensor in weights.tensors()]
        free = [c.requires_grad_() for c, free in zip(copies, self._free, strict=True) if free]
        inputs = self.inputs.repeat(count).unsqueeze(1)
        jets = outputs(Weights.from_tensors(copies), self.networks.activation, inputs)
        tangents = np.zeros((3, count, points, sum(tensor[0].numel() for tensor in free)))
        for order in range(max(self.problem.orders) + 1):
            gradients = torch.autograd.grad(jets[order].sum(), free, retain_graph=True)
            rows = torch.cat([gradient.flatten(1) for gradient in gradients], dim=1)
            by_point = rows.unflatten(0, (count, points)).numpy(force=True)
            np.multiply(by_point, self.units[order, :, None, None], out=tangents[order])
        state = evaluation.state[:, 0].numpy(force=True)
        _, by_state = self.problem.dynamics.linearise(self.times, state)
        # The Jacobian counts as zero where it has no value, as for √x at 0.
        by_state = np.nan_to_num(by_state, posinf=0.0, neginf=0.0)
        return residual_jacobian(
            self.cost, self.layout, by_state, tangents[:, :, :-1], tangents[:, :, -1]
        )


def _damped_solver(jacobian: Array) -> Callable[[float], Callable[[Array], Array] | None]:
    """damping -> (r -> −(JᵀJ + damping)⁻¹Jᵀr), through whichever Gram matrix is the smaller."""
    wide = jacobian.shape[0] < jacobian.shape[1]
    gram = jacobian @ jacobian.T if wide else jacobian.T @ jacobian
    unit = np.trace(gram) / len(gram) * np.eye(len(gram))

    def solver(damping: float) -> Callable[[Array], Array] | None:
        try:
            factor = scipy.linalg.cho_factor(gram + damping * unit, check_finite=False)
        except np.linalg.LinAlgError:
            return None

        def invert(vector: Array) -> Array:
            return scipy.linalg.cho_solve(factor, vector, check_finite=False)

        return lambda r: -(invert(r) @ jacobian) if wide else -invert(r @ jacobian)

    return solver
