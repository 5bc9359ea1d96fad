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
from neural_ivp.fitting.trial import Trial, TrialRequest
from neural_ivp.fitting.trial_march import TrialMarch
from neural_ivp.fitting.unknowns import with_unknowns
from neural_ivp.problem.variation import Variation
from neural_ivp.solvers.grid import TimeGrid
from neural_ivp.solvers.stepper import Outcome
from neural_ivp.solvers.windows.gauss_newton import GaussNewton
from neural_ivp.solvers.windows.march import March

_SEARCH_SHARE = 0.8  # of the epochs; the rest are kept for the last solve


class Calibration(GaussNewton):
    """An epoch is still one attempt at a window, of some trials or of the last solve."""

    def prepare(self, grid: TimeGrid) -> list[torch.optim.Optimizer]:
        super().prepare(grid)
        problem = self.problem
        self._guessed = problem
        variation = Variation(problem, problem.unknowns)
        self._measurements = Measurements(problem)
        self._search = Multistart(Transform.of(variation), self._measurements, variation.values)
        self._requests = self._search.run()
        self._history: list[tuple[TrialRequest, Trial | None]] = []
        self._asked = next(self._requests)  # what the search waits for; empty once it has ended
        self._answers: list[Trial | None] = []  # to the first of those
        self._first_epoch = 0  # of the search
        self._cut_short = False
        self._trials = self._begin_trials()
        return []

    @property
    def progress(self) -> float:
        """The search has no known end, so it only ever approaches its share of the bar."""
        if self._asked:
            return 0.9 * len(self._history) / (len(self._history) + 30)
        return 0.9 + 0.1 * super().progress

    def step(self) -> None:
        allowed = _SEARCH_SHARE * (self.settings.epochs - self._first_epoch)
        if self._asked and self.epoch - self._first_epoch >= allowed:
            self._end_search()
        if (trials := self._trials) is None:
            super().step()
            return
        # The metrics describe a single window, so trials that are solved together add no row.
        trials.advance(self.advance if len(trials.requests) == 1 else March.advance)
        if not trials.active:
            for trial in trials.measure():
                self._answer(trial)
            self._trials = self._begin_trials()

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
            "searching": bool(self._asked),
            "trial": self._trials and self._trials.state_dict(),
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Replay the stored trials. If another version's search made them, search again."""
        if not self._replay(state.get("history")):
            self._first_epoch = self.epoch = state["epoch"]
            self.metrics.replace(state["metrics"].numpy())
            self._trials = self._begin_trials()
            return
        self._first_epoch = state["first_epoch"]
        if self._asked and not state["searching"]:
            self._end_search()
        self._trials = self._begin_trials()
        if self._trials:
            self._trials.load_state_dict(state["trial"])
        super().load_state_dict(state)

    def _replay(self, history: list | None) -> bool:
        """Returns whether the search asked for just these trials. It keeps those that it did."""
        for values, trial in history or ():
            waiting = self._asked[len(self._answers) :]
            if not (waiting and np.allclose(waiting[0].values, values, 1e-9, 0)):
                return False
            self._answer(trial and Trial(np.array(trial[0]), *trial[1:]))
        return history is not None

    def _answer(self, trial: Trial | None) -> None:
        """Answer the first request that still waits. The search goes on when none does."""
        self._history.append((self._asked[len(self._answers)], trial))
        self._answers.append(trial)
        if len(self._answers) == len(self._asked):
            answers, self._asked, self._answers = self._answers, [], []
            try:
                self._asked = self._requests.send(answers)
            except StopIteration:
                self._end_search()

    def _end_search(self) -> None:
        self._cut_short = bool(self._asked)
        self._asked, self._trials = [], None
        with suppress(InputError):  # a last, untried step may have left the force's domain
            self.problem = with_unknowns(self._guessed, self._search.values)
        self.judge = partial(self.judge, problem=self.problem)
        self.restart()

    def _begin_trials(self) -> TrialMarch | None:
        if not (waiting := self._asked[len(self._answers) :]):
            return None
        strictness = self.march.strictness
        return TrialMarch(self._guessed, self._measurements, waiting, self.basis, strictness)
