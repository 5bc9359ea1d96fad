"""Solve the trials that a search has asked for, as the members of one march."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from neural_ivp._errors import InputError
from neural_ivp.fitting.measurements import Measurements
from neural_ivp.fitting.trial import PRECISE, ROUGH, Trial, TrialRequest, summarise
from neural_ivp.fitting.unknowns import with_unknowns
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem
from neural_ivp.problem.variation import Variation
from neural_ivp.solvers.windows.basis import Basis
from neural_ivp.solvers.windows.control import Strictness
from neural_ivp.solvers.windows.march import March


class TrialMarch:
    """Many members cost little more than one. Each goes only as far as its own measurements.

    Attributes:
        requests: All that were given, or just the first if they can't be members of one problem.
        march: None if the problem can't even start with the first one's values.
    """

    def __init__(
        self,
        problem: Problem,
        measurements: Measurements,
        requests: Sequence[TrialRequest],
        basis: Basis,
        strictness: Strictness,
    ) -> None:
        self._problem, self._measurements = problem, measurements
        self.march: March | None = None
        for count in sorted({len(requests), 1}, reverse=True):
            self.requests = requests[:count]
            with suppress(InputError):
                self.march = self._begin(basis, strictness)
                break
        self._spans = np.array([self._span(request.rows) for request in self.requests])
        self._allowed = np.array([request.most_attempts for request in self.requests])
        self._attempts = np.zeros(len(self.requests), int)

    @property
    def active(self) -> bool:
        return self.march is not None and self.march.active

    def advance(self, attempt: Callable[[March], Any]) -> None:
        """Make an `attempt`, and end the members that have come far enough or cost too much."""
        if (march := self.march) is None:
            return
        self._attempts += next(front.active for front in march.fronts if front.active.any())
        attempt(march)
        for front, ends in zip(march.fronts, self._spans.T[::-1], strict=True):
            front.active &= front.direction * (front.time - (ends - march.origin)) < 0
            front.active &= self._attempts < self._allowed

    def measure(self) -> list[Trial | None]:
        """One for each request, once `active` is false."""
        if self.march is None:
            return [None]
        bundle = self.march.bundle()
        return [self._measure(member, bundle[member]) for member in range(len(bundle))]

    def state_dict(self) -> dict[str, Any] | None:
        if self.march is None:
            return None
        return self.march.state_dict() | {"attempts": self._attempts.tolist()}

    def load_state_dict(self, state: dict[str, Any] | None) -> None:
        """A state of format 1, which is of other networks, leaves the trials at their start."""
        if self.march and state and "fronts" in state:
            self.march.load_state_dict(state)
            self._attempts = np.array(state["attempts"])

    def _begin(self, basis: Basis, strictness: Strictness) -> March:
        requests, members = self.requests, None
        span = self._span(max(request.rows for request in requests))
        if len(requests) > 1:
            names = (quantity.name for quantity in self._problem.unknowns)
            members = dict(zip(names, np.array([each.values for each in requests]).T, strict=True))
        target = PRECISE if any(request.precise for request in requests) else ROUGH
        problem = with_unknowns(self._problem, requests[0].values, span)
        return March(problem, basis, replace(strictness, target=target), members=members)

    def _span(self, rows: int) -> tuple[float, float]:
        """An interval that holds the initial time and the first `rows` measurements."""
        start, (first, last) = self._problem.initial_time, self._problem.time
        times = self._measurements.times[:rows]
        least = 1e-3 * (self._problem.horizon - first)
        return (
            min(times.min(), max(first, start - least)),
            max(times.max(), min(last, start + least)),
        )

    def _measure(self, member: int, trajectory: Trajectory) -> Trial | None:
        """None if the member ended before its measurements, or its derivatives can't be found."""
        assert self.march is not None
        request, problem = self.requests[member], self.march.problem
        if trajectory.miss or not self._measurements.lie_within(trajectory, request.rows):
            return None
        try:
            if member:
                problem = with_unknowns(self._problem, request.values, problem.time)
            variation = Variation(problem, self._problem.unknowns)
            linear = self._measurements.linearise(variation, trajectory, request.rows)
        except InputError:
            return None
        return summarise(self._measurements, *linear, int(self._attempts[member]))
