"""Measurements as one more term of the cost, with the unknowns trained beside the weights."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from neural_ivp._errors import InputError
from neural_ivp.config.settings import OptimiserSettings
from neural_ivp.fitting.measurements import Measurements
from neural_ivp.fitting.transform import Transform
from neural_ivp.fitting.unknowns import differentiable, with_unknowns
from neural_ivp.problem.variation import Variation
from neural_ivp.solvers.cost import Weighting
from neural_ivp.solvers.grid import TimeGrid
from neural_ivp.solvers.interval.base import Evaluation
from neural_ivp.solvers.interval.first_order import FirstOrder
from neural_ivp.solvers.stepper import Outcome

_FIRST, _LAST = 10.0, 0.01  # w, for each τ of the interval
_RESCALE_EVERY = 50  # epochs
_FASTER = 10.0  # the unknowns' learning rate, over the weights'


class FirstOrderWithData(FirstOrder):
    """C + w · (the mean squared weighted residual of the measurements) / (their mean square).

    A large w draws the networks to the data, whatever the guesses. It would also bend them
    towards the noise and away from the equations, so it falls as training goes on.
    """

    def prepare(self, grid: TimeGrid) -> list[torch.optim.Optimizer]:
        problem, judge = self.problem, self.judge
        assert problem.data is not None
        self._present = problem  # with the unknowns as they now are
        self.judge = lambda trajectory, problem=None: judge(trajectory, self._present)
        self._measurements = measurements = Measurements(problem)
        self._transform = Transform.of(Variation(problem, problem.unknowns))
        self._u = self._tensor(self._transform.guess).requires_grad_()
        self._measured = self._tensor(measurements.values)[:, None]
        self._weights = self._tensor(measurements.weights / measurements.size)[:, None]
        self._data_inputs = self._tensor(
            (measurements.times - problem.initial_time) / problem.scales.time
        )
        self._data_times = self._tensor(measurements.times)
        self._tau = problem.scales.time
        return super().prepare(grid)

    def other_groups(self) -> list[tuple[OptimiserSettings, list[Tensor]]]:
        """The unknowns learn faster, since each moves alone while the weights move together."""
        shared = self.settings.optimiser
        return [(replace(shared, lr=_FASTER * (shared.lr or 0.0)), [self._u])]

    def evaluate(self, masks: Tensor | None = None) -> Evaluation:
        inputs = torch.cat((self.inputs, self._data_inputs.to(self.inputs)))
        jets, at_start, at_data = (self.networks(inputs, masks) * self._units).split(
            (len(self._times), 1, len(self._measurements)), -1
        )
        slopes = self._transform.slopes(self._u.numpy(force=True))
        dynamics, start = differentiable(self._present, self._u, slopes)
        state = self.layout.state(jets)
        equation = self.layout.highest(jets) - dynamics.force(self._times, state)
        initial = self.layout.state(at_start).squeeze(-1) - start[:, None]
        curves = self._measurements.curves(dynamics, self._data_times, at_data)
        model = self._measurements.pick(curves.transpose(1, 2))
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
            self._rescale(self._present.scales.time)

    def outcome(self) -> Outcome:
        return replace(super().outcome(), fitted=self._present)

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"unknowns": self._u.detach(), "tau": self._tau}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self._u.data.copy_(state["unknowns"])
        self._adopt()
        self._rescale(state["tau"])

    def _rescale(self, tau: float) -> None:
        """Update the cost's time scale τ, which follows the unknowns and weighs in as τ⁴."""
        weighting = Weighting(self.problem, self.settings.cost)
        self._tau, self.cost = tau, weighting.cost(tau, self.problem.scales.lengths, self.weights)
        self.share(self.ranks)

    def _weight(self) -> float:
        first, last = self.problem.time
        done = self.epoch / self.settings.epochs
        return (last - first) / self._tau * _FIRST * (_LAST / _FIRST) ** done

    def _adopt(self) -> None:
        """Give the problem the unknowns' new values."""
        values = self._transform.values(self._u.numpy(force=True))
        self._present = with_unknowns(self.problem, values)
        self._dynamics = self._present.dynamics
