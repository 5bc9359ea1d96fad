"""Limited-memory BFGS, with a strong Wolfe line search."""

from typing import Any

import torch
from torch import Tensor

from neural_ivp.solvers.grid import TimeGrid
from neural_ivp.solvers.interval.base import Evaluation, IntervalStepper
from neural_ivp.solvers.stepper import ExtraCost


class LBFGS(IntervalStepper):
    """An epoch is one iteration, with its line search."""

    def prepare(self, grid: TimeGrid) -> list[torch.optim.Optimizer]:
        super().prepare(grid)
        weights = (p for p in self.networks.parameters() if p.requires_grad)
        self._parameters = [*weights, *self.extra_parameters()]
        self.optimiser = torch.optim.LBFGS(
            self._parameters,
            lr=self.settings.optimiser.lr or 1.0,
            history_size=self.settings.optimiser.history,
            max_iter=1,
            max_eval=25,
            tolerance_grad=0.0,
            tolerance_change=0.0,
            line_search_fn="strong_wolfe",
        )
        self._evaluate = torch.compile(self.evaluate) if self.settings.compile else self.evaluate
        self._last: tuple[Tensor, Evaluation] | None = None
        return [self.optimiser]

    def add_cost(self, extra: ExtraCost) -> None:
        self.extra = extra

    def step(self) -> None:
        start = self._position()
        if self.record(self._differentiate()):
            self.update(self.optimiser, lambda: self.whole_cost(self._differentiate()))
            if torch.equal(start, self._position()):  # the line search found nothing lower
                self.stop()

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"optimiser": self.optimiser.state_dict()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self.optimiser.load_state_dict(state["optimiser"])

    def _position(self) -> Tensor:
        return torch.cat([p.detach().flatten() for p in self._parameters])

    @torch.enable_grad()
    def _differentiate(self) -> Evaluation:
        """An iteration starts where the last line search ended, so that result is used again."""
        position = self._position()
        if self._last is None or not torch.equal(position, self._last[0]):
            self.optimiser.zero_grad()
            self._last = position, self.with_extra(self._evaluate())
            self.backward(self._last[1])
        return self._last[1]
