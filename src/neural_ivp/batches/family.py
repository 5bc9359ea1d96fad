"""Members of one problem: their values, and each as a problem of its own."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from neural_ivp._arrays import Array, Indices
from neural_ivp._errors import InputError
from neural_ivp.problem import Dynamics, Problem
from neural_ivp.problem.values import document_with
from neural_ivp.problem.varied import Values, alone, count_of


@dataclass(frozen=True)
class Family:
    """`problem` is as it was written, with nothing varied."""

    problem: Problem
    values: Values

    @classmethod
    def of(cls, problem: Problem, seed: int) -> "Family":
        assert problem.varied is not None
        return cls(alone(problem), problem.varied.values(seed))

    def __len__(self) -> int:
        return count_of(self.values)

    def __getitem__(self, members: slice | Indices) -> "Family":
        return Family(self.problem, {name: v[members] for name, v in self.values.items()})

    @property
    def dynamics(self) -> Dynamics:
        """With parameters shaped (members, 1)."""
        return self._batch[0]

    @property
    def initial(self) -> Array:
        """(state, members)"""
        return self._batch[1]

    def member(self, index: int) -> Problem:
        """Its own problem. One that would be refused alone keeps the family's dynamics."""
        values = {name: float(column[index]) for name, column in self.values.items()}
        try:
            return self.problem.with_values(values)
        except InputError:
            start = replace(self.problem.boundary, state=tuple(self.initial[:, index].tolist()))
            document = document_with(self.problem, values)
            return replace(self.problem, document=document, boundary=start)

    def sizes(self) -> Array:
        """The problem's natural sizes, scaled down for each member whose start is smaller."""
        natural = self.problem.natural_scales.state[:, None]
        ratios = np.nan_to_num(np.abs(self.initial) / natural).max(axis=0)
        return natural * np.where(ratios > 0, np.minimum(ratios, 1.0), 1.0)

    @cached_property
    def _batch(self) -> tuple[Dynamics, Array]:
        return self.problem.members(self.values)
