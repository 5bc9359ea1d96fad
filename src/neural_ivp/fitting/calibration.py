"""`gauss_newton` for a problem with unknowns: search for their values, then solve with them."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch

from neural_ivp._errors import InputError
from neural_ivp.fitting.measurements import Measurements
from neural_ivp.fitting.multistart import PRECISE, ROUGH, Multistart
from neural_ivp.fitting.trial import Trial, TrialRequest, linearise, summarise
from neural_ivp.problem.variation import Variation
from neural_ivp.solvers.cost import Weighting
from neural_ivp.solvers.grid import TimeGrid
from neural_ivp.solvers.stepper import Outcome
from neural_ivp.solvers.windows.gauss_newton import GaussNewton
from neural_ivp.solvers.windows.march import March
from neural_ivp.solvers.windows.window import WindowSolver

_SEARCH_SHARE = 0.8  # of the epochs; the rest are kept for the last solve


class Calibration(GaussNewton):
    """An epoch is still one attempt at a window, of a trial or of the last solve."""

    def prepare(self, grid: TimeGrid) -> list[torch.optim.Optimizer]:
        super().prepare(grid)
        problem = self.problem
        assert problem.data is not None
        self._variation = Variation(problem, problem.unknowns)
        self._measurements = Measurements(problem.data, problem.initial_time)
        self._search = Multistart(self._variation, self._measurements)
        self._asking = self._search.run()
        self._answers: list[Trial | None] = []
        self._request: TrialRequest | None = next(self._asking)
        self._trial = self._begin_trial()
        return []

    @property
    def progress(self) -> float:
        """The search has no known end, so it only ever approaches its share of the bar."""
        if self._request:
            return 0.9 * len(self._answers) / (len(self._answers) + 30)
        return 0.9 + 0.1 * super().progress

    def step(self) -> None:
        if self._request and self.epoch >= _SEARCH_SHARE * self.settings.epochs:
            self._end_search()
        request, march = self._request, self._trial
        if request is None:
            super().step()
            return
        if march is not None:
            self._advance(march)
            if march.active and march.attempts < request.most_attempts:
                return
        self._answer(self._measure(march, request))
        self._trial = self._begin_trial()

    def outcome(self) -> Outcome:
        return replace(super().outcome(), fitted=self.problem)

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {
            "answers": [trial and (trial.triangle.tolist(), *trial[1:]) for trial in self._answers],
            "searching": self._request is not None,
            "trial": self._trial and self._trial.state_dict(),
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        for answer in state["answers"]:
            if self._request:
                self._answer(answer and Trial(np.array(answer[0]), *answer[1:]))
        if self._request and not state["searching"]:
            self._end_search()
        self._trial = self._begin_trial()
        if self._trial and state["trial"]:
            self._trial.load_state_dict(state["trial"])
        super().load_state_dict(state)

    def _answer(self, trial: Trial | None) -> None:
        self._answers.append(trial)
        try:
            self._request = self._asking.send(trial)
        except StopIteration:
            self._end_search()

    def _end_search(self) -> None:
        metrics, self._request, self._trial = self.metrics, None, None
        with suppress(InputError):  # a last, untried step may have left the force's domain
            self.problem = self._variation.at(self._search.values)
        self.judge = partial(self.judge, problem=self.problem)
        super().prepare(self.solver.grid)
        self.metrics = metrics

    def _begin_trial(self) -> March | None:
        """None too if the problem can't even start with the requested values."""
        if self._request is None:
            return None
        start, (first, last) = self.problem.initial_time, self.problem.time
        times, least = self._measurements.times[: self._request.measurements], 1e-3 * (last - first)
        span = (
            min(times.min(), max(first, start - least)),
            max(times.max(), min(last, start + least)),
        )
        try:
            problem = self._variation.at(self._request.values, span)
        except InputError:
            return None
        grid, basis = self.solver.grid, self.solver.basis
        solver = WindowSolver(problem, Weighting(problem, self.settings.cost), grid, basis)
        target = PRECISE if self._request.precise else ROUGH
        strictness = self.march.strictness.aiming_at(target, basis)
        return March(problem, solver, strictness, problem.natural_scales.state)

    def _measure(self, march: March | None, request: TrialRequest) -> Trial | None:
        if march is None or march.active or march.obstacle:
            return None
        variation = Variation(march.problem, self._variation.quantities)
        linear = linearise(variation, march.trajectory(), self._measurements, request.measurements)
        return summarise(self._measurements, *linear, march.attempts)
