"""A solved batch as arrays over all its members."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from neural_ivp._arrays import Array, Indices, Mask
from neural_ivp.analysis.firings import Firings, before_events
from neural_ivp.analysis.lyapunov import largest_exponents
from neural_ivp.analysis.result import Result
from neural_ivp.batches import bundles
from neural_ivp.batches.block import Block
from neural_ivp.batches.family import Family
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem


@dataclass(frozen=True)
class Members:
    """The blocks stay apart, so that no work on them needs memory for all at once."""

    family: Family
    blocks: tuple[Block, ...]

    def __len__(self) -> int:
        return len(self.family)

    @property
    def problem(self) -> Problem:
        return self.family.problem

    @property
    def windows(self) -> int:
        return sum(len(block.bundle.layers) for block in self.blocks)

    @cached_property
    def families(self) -> list[Family]:
        """One for each block."""
        return [self.family[own] for own, _ in self._each()]

    def place(self, member: int) -> tuple[int, int]:
        """Its block, and its index there."""
        number = int(np.searchsorted(self._first, member, side="right")) - 1
        return number, member - int(self._first[number])

    def alone(self, member: int) -> tuple[Problem, Trajectory]:
        number, index = self.place(member)
        return self.families[number].member(index), self.blocks[number].bundle[index]

    @cached_property
    def converged(self) -> Mask:
        return np.concatenate([block.converged for block in self.blocks])

    @cached_property
    def errors(self) -> Array:
        return np.concatenate([block.errors for block in self.blocks])

    @cached_property
    def valid(self) -> Array:
        """The times between which each is within tolerance: (members, 2)."""
        return np.concatenate([block.valid for block in self.blocks])

    @cached_property
    def extents(self) -> Array:
        """The interval that each covers: (members, 2)."""
        return np.concatenate([bundles.extents(block.bundle) for block in self.blocks])

    @cached_property
    def only_local(self) -> Mask:
        """Those that converged window by window, but whose global error passes the tolerance."""
        whole = np.isclose(self.valid, self.extents, rtol=1e-15, atol=0).all(axis=1)
        return self.converged & ~whole

    @cached_property
    def results(self) -> dict[int, Result]:
        """The verdicts on the members that were judged alone."""
        return {
            own.start + i: result
            for own, block in self._each()
            for i, result in block.results.items()
        }

    @cached_property
    def stopped_by(self) -> dict[int, str]:
        return {
            own.start + i: self.problem.events[event].name
            for own, block in self._each()
            for i, event in block.bundle.stopped_by.items()
        }

    def evaluate(self, times: Array, derivatives: bool = False) -> Array:
        """Positions, or jets: (1 or 3, coordinates, members, times). NaN past a member's ends.

        `times` are the same for all members, or (members, times).
        """
        shape = len(self.problem.coordinates), len(self), times.shape[-1]
        jets = np.empty((3 if derivatives else 1, *shape))
        for own, block in self._each():
            when = times if times.ndim == 1 else times[own]
            jets[:, :, own] = bundles.evaluate(block.bundle, when, derivatives)
        return jets

    def branches_at(self, member: int, times: Array, arriving: bool) -> Array:
        """As `Trajectory` has them, for a problem with switches."""
        number, index = self.place(member)
        return np.asarray(self.blocks[number].bundle[index].branches_at(times, arriving))

    def select(self, members: Indices) -> "Members":
        """These members, which must be in increasing order. Their verdicts are left out."""
        blocks = []
        for own, block in self._each():
            if len(some := members[(own.start <= members) & (members < own.stop)] - own.start):
                bundle = bundles.select(block.bundle, some)
                blocks.append(Block(bundle, block.errors[some], block.valid[some]))
        return Members(self.family[members], tuple(blocks))

    @cached_property
    def firings(self) -> tuple[Indices, Firings]:
        """Every firing of an event, member by member, and whose each one is."""
        problem = self.problem
        owners = [np.empty(0, np.intp)]
        states, velocities = (
            np.empty((len(each), 0)) for each in (problem.initial, problem.orders)
        )
        found = [Firings(owners[0], np.empty(0), states, velocities)]
        for (own, block), family in zip(self._each(), self.families, strict=True):
            for index, marks in sorted(block.bundle.marks.items()):
                trajectory = block.bundle[index]
                # Only these firings need the member's own start or parameters.
                special = any(len(m.events) > 1 or m.place == trajectory.backward for m in marks)
                found.append(
                    before_events(family.member(index) if special else problem, trajectory)
                )
                owners.append(np.full(len(found[-1].times), own.start + index))
        columns = (np.concatenate(column, axis=-1) for column in zip(*found, strict=True))
        return np.concatenate(owners), Firings(*columns)

    @cached_property
    def exponents(self) -> Array:
        """Each member's largest Lyapunov exponent. NaN where it has none that can be resolved."""
        exponents = np.full(len(self), np.nan)
        for (own, block), family in zip(self._each(), self.families, strict=True):
            if len(some := np.setdiff1d(np.arange(len(block)), list(block.bundle.misses))):
                whole, bundle = family[some], bundles.select(block.bundle, some)
                found = largest_exponents(whole.problem, whole.dynamics, whole.initial, bundle)
                exponents[own.start + some] = found
        return exponents

    @cached_property
    def _first(self) -> Indices:
        return np.cumsum([0, *map(len, self.blocks)])

    def _each(self) -> Iterator[tuple[slice, Block]]:
        for first, block in zip(self._first.tolist(), self.blocks, strict=False):
            yield slice(first, first + len(block)), block
