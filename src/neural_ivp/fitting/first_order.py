"""Measurements as one more term of the cost, with the unknowns trained beside the weights."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from neural_ivp._errors import InputError
from neural_ivp.config.settings import OptimiserSettings
from neural_ivp.fitting.measurements import Measurements
from neural_ivp.fitting.transform import Transform
from neural_ivp.problem import Problem
from neural_ivp.problem.variation import Variation
from neural_ivp.solvers.cost import Weighting
from neural_ivp.solvers.grid import TimeGrid
from neural_ivp.solvers.interval.base import Evaluation
from neural_ivp.solvers.interval.first_order import FirstOrder
from neural_ivp.solvers.stepper import Outcome

_FIRST, _LAST = 10.0, 0.01  # w, for each τ of the interval
_RESCALE_EVERY = 50  # epochs
_HASTE = 10.0  # the unknowns' learning rate, over the weights'


class FirstOrderWithData(FirstOrder):
    """C + w · (the mean squared weighted residual of the measurements) / (their mean square).

    A large w draws the networks to the data, whatever the guesses. It would also bend them
    towards the noise and away from the equations, so it falls as training goes on.
    """

    def prepare(self, grid: TimeGrid) -> list[torch.optim.Optimizer]:
        problem, judge = self.problem, self.judge
        assert problem.data is not None
        self.judge = lambda trajectory, problem=None: judge(trajectory, self._fitted())
        self._measurements = measurements = Measurements(problem.data, problem.initial_time)
        self._guessed = self._present = Variation(problem, problem.unknowns)
        self._transform = Transform(self._guessed)
        self._u = self._tensor(self._transform.guess).requires_grad_()
        self._measured = self._tensor(measurements.values)[:, None]
        self._weights = self._tensor(measurements.weights / measurements.size)[:, None]
        self._data_inputs = self._tensor(
            (measurements.times - problem.initial_time) / problem.scales.time
        )
        self._tau = problem.scales.time
        return super().prepare(grid)

    def other_groups(self) -> list[tuple[OptimiserSettings, list[Tensor]]]:
        """An unknown must cover alone a distance that thousands of weights share."""
        shared = self.settings.optimiser
        return [(replace(shared, lr=_HASTE * (shared.lr or 0.0)), [self._u])]

    def evaluate(self, masks: Tensor | None = None) -> Evaluation:
        inputs = torch.cat((self.inputs, self._data_inputs.to(self.inputs)))
        outputs, at_data = self.networks(inputs, masks).split(
            (len(self.inputs), len(self._measurements)), -1
        )
        _, equation, initial, state = self.evaluate_outputs(outputs)
        # The force takes its parameters as plain numbers, so a zero change carries the gradient.
        slopes = self._tensor(self._transform.slopes(self._u.numpy(force=True)))
        change = slopes * (self._u - self._u.detach())
        by_unknowns = self._present.force(self.times, state.numpy(force=True))
        equation = equation - self._tensor(by_unknowns) @ change
        initial = initial - (self._tensor(self._present.initial) @ change)[:, None]
        model = self._measurements.pick((at_data * self._units).transpose(2, 3))
        sum_of_squares = (self._weights * (model - self._measured)).square().mean(dim=0).sum()
        return Evaluation(
            self._cost(equation, initial) + self._weight() * sum_of_squares,
            equation,
            initial,
            state,
        )

    def step(self) -> None:
        before = self._u.detach().clone()
        super().step()
        try:
            self._adopt()
        except InputError:  # the problem has no meaning with these values, so the last ones stay
            self._u.data.copy_(before)
        if self.epoch % _RESCALE_EVERY == 0:
            self._rescale(self._present.problem.scales.time)

    def outcome(self) -> Outcome:
        return replace(super().outcome(), fitted=self._fitted())

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"unknowns": self._u.detach(), "tau": self._tau}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self._u.data.copy_(state["unknowns"])
        self._adopt()
        self._rescale(state["tau"])

    def _rescale(self, tau: float) -> None:
        """The equations weigh τ⁴, so the τ of a guess that is off by 3 misweighs them 81-fold."""
        weighting = Weighting(self.problem, self.settings.cost)
        self._tau, self.cost = tau, weighting.cost(tau, self.problem.scales.lengths, self.weights)
        self.share(self.ranks)

    def _weight(self) -> float:
        first, last = self.problem.time
        done = self.epoch / self.settings.epochs
        return (last - first) / self._tau * _FIRST * (_LAST / _FIRST) ** done

    def _adopt(self) -> None:
        """Give the force and the initial values the unknowns as they now are."""
        values = self._transform.values(self._u.numpy(force=True))
        problem = self._guessed.at(values, self.problem.time)
        self._present = Variation(problem, self._guessed.quantities)
        self._dynamics = problem.dynamics
        self._start = self._tensor(np.array(problem.initial))[:, None]

    def _fitted(self) -> Problem:
        return self._guessed.at(self._present.values)
