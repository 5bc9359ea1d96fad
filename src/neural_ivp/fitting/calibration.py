"""`gauss_newton` for a problem with unknowns: search for their values, then solve with them."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch

from neural_ivp._errors import InputError
from neural_ivp.fitting.diagnostics import about_rival
from neural_ivp.fitting.measurements import Measurements
from neural_ivp.fitting.multistart import Multistart
from neural_ivp.fitting.transform import Transform
from neural_ivp.fitting.trial import PRECISE, ROUGH, Trial, TrialRequest, summarise
from neural_ivp.fitting.unknowns import with_unknowns
from neural_ivp.problem.variation import Variation
from neural_ivp.solvers.grid import TimeGrid
from neural_ivp.solvers.stepper import Outcome
from neural_ivp.solvers.windows.gauss_newton import GaussNewton
from neural_ivp.solvers.windows.march import March

_SEARCH_SHARE = 0.8  # of the epochs; the rest are kept for the last solve


class Calibration(GaussNewton):
    """An epoch is still one attempt at a window, of a trial or of the last solve."""

    def prepare(self, grid: TimeGrid) -> list[torch.optim.Optimizer]:
        super().prepare(grid)
        problem = self.problem
        self._guessed = problem
        variation = Variation(problem, problem.unknowns)
        self._measurements = Measurements(problem)
        self._search = Multistart(Transform.of(variation), self._measurements, variation.values)
        self._requests = self._search.run()
        self._history: list[tuple[TrialRequest, Trial | None]] = []
        self._request: TrialRequest | None = next(self._requests)
        self._first_epoch = 0  # of the search
        self._cut_short = False
        self._trial = self._begin_trial()
        return []

    @property
    def progress(self) -> float:
        """The search has no known end, so it only ever approaches its share of the bar."""
        if self._request:
            return 0.9 * len(self._history) / (len(self._history) + 30)
        return 0.9 + 0.1 * super().progress

    def step(self) -> None:
        allowed = _SEARCH_SHARE * (self.settings.epochs - self._first_epoch)
        if self._request and self.epoch - self._first_epoch >= allowed:
            self._end_search()
        request, march = self._request, self._trial
        if request is None:
            super().step()
            return
        if march is not None:
            self.advance(march)
            if march.active and march.attempts < request.most_attempts:
                return
        self._answer(request, self._measure(march, request))
        self._trial = self._begin_trial()

    def outcome(self) -> Outcome:
        names = [quantity.name for quantity in self._guessed.unknowns]
        warnings = about_rival(names, self._search.rival())
        if self._cut_short:
            warnings.append(
                "The search used up its epochs, so it may have missed a better minimum. Raise "
                "epochs."
            )
        return replace(super().outcome(), fitted=self.problem, warnings=tuple(warnings))

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {
            "history": [
                (request.values.tolist(), trial and (trial.triangle.tolist(), *trial[1:]))
                for request, trial in self._history
            ],
            "first_epoch": self._first_epoch,
            "searching": self._request is not None,
            "trial": self._trial and self._trial.state_dict(),
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Replay the stored trials. If another version's search made them, search again."""
        if not self._replay(state.get("history")):
            self._first_epoch = self.epoch = state["epoch"]
            self.metrics.replace(state["metrics"].numpy())
            self._trial = self._begin_trial()
            return
        self._first_epoch = state["first_epoch"]
        if self._request and not state["searching"]:
            self._end_search()
        self._trial = self._begin_trial()
        if self._trial and state["trial"]:
            self._trial.load_state_dict(state["trial"])
        super().load_state_dict(state)

    def _replay(self, history: list | None) -> bool:
        """Returns whether the search asked for just these trials. It keeps those that it did."""
        for values, trial in history or ():
            if not (self._request and np.allclose(self._request.values, values, 1e-9, 0)):
                return False
            self._answer(self._request, trial and Trial(np.array(trial[0]), *trial[1:]))
        return history is not None

    def _answer(self, request: TrialRequest, trial: Trial | None) -> None:
        self._history.append((request, trial))
        try:
            self._request = self._requests.send(trial)
        except StopIteration:
            self._request = None
            self._end_search()

    def _end_search(self) -> None:
        self._cut_short = self._request is not None
        self._request, self._trial = None, None
        with suppress(InputError):  # a last, untried step may have left the force's domain
            self.problem = with_unknowns(self._guessed, self._search.values)
        self.judge = partial(self.judge, problem=self.problem)
        self.restart()

    def _begin_trial(self) -> March | None:
        """None too if the problem can't even start with the requested values."""
        if self._request is None:
            return None
        start, (first, last) = self.problem.initial_time, self.problem.time
        times = self._measurements.times[: self._request.rows]
        least = 1e-3 * (self.problem.horizon - first)
        span = (
            min(times.min(), max(first, start - least)),
            max(times.max(), min(last, start + least)),
        )
        try:
            problem = with_unknowns(self._guessed, self._request.values, span)
        except InputError:
            return None
        target = PRECISE if self._request.precise else ROUGH
        return March(problem, self.basis, replace(self.march.strictness, target=target))

    def _measure(self, march: March | None, request: TrialRequest) -> Trial | None:
        """None if the march ended before the measurements, or its derivatives can't be found."""
        if march is None or march.active or march.miss:
            return None
        trajectory = march.trajectory()
        if not self._measurements.lie_within(trajectory, request.rows):
            return None
        variation = Variation(march.problem, self._guessed.unknowns)
        try:
            linear = self._measurements.linearise(variation, trajectory, request.rows)
        except InputError:
            return None
        return summarise(self._measurements, *linear, march.attempts)
