"""What `solve_many` returns, and `load`, which opens one solution or many."""

import math
import operator
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from neural_ivp._arrays import Array
from neural_ivp.analysis.result import Result
from neural_ivp.batches.columns import member_columns
from neural_ivp.batches.gradients import tracked_columns, with_gradient
from neural_ivp.batches.members import Members
from neural_ivp.batches.storage import read_batch, write_batch
from neural_ivp.config.settings import Settings
from neural_ivp.networks.times import differentiable
from neural_ivp.solution.archive import PathLike, read_archive
from neural_ivp.solution.solution import Solution, Times, times_within
from neural_ivp.solution.storage import FORMAT, KIND, read_solution


class Solutions:
    """The members of a batch. Indexing gives one of them as a `Solution`.

    Attributes:
        status, error_estimate, valid_from, valid_until: NumPy arrays, with what `Solution` has
            under these names for each member.
        values: What was varied, as an array for each name.
        message: The verdict on the whole batch, in words.
        verdict: "local" if some member converged only window by window, and else "global".
        tolerance: The error that was asked for.
        reference_error: The largest in the sample that a reference checked; None without one.
        coordinates: The names of the last axis that a call returns.
    """

    __module__ = "neural_ivp"

    def __init__(
        self,
        members: Members,
        result: Result,
        settings: Settings | None = None,
        given: Mapping[str, Any] | None = None,
    ) -> None:
        """`given` are the user's own values, some of which may be tensors."""
        self._members, self._result, self._settings = members, result, settings
        self._tracked = tracked_columns(members, given or {})
        tensors = [value for value in (given or {}).values() if isinstance(value, Tensor)]
        self._device = tensors[0].device if tensors else None
        self.status = np.where(members.converged, "converged", "not_converged")
        self.error_estimate = members.errors.copy()
        self.valid_from, self.valid_until = members.valid.T.copy()
        self.values = {name: column.copy() for name, column in members.family.values.items()}
        self.message = result.message
        self.verdict = result.verdict
        self.tolerance = result.tolerance
        self.reference_error = result.reference_error
        self.coordinates = members.problem.coordinates[: members.problem.visible]

    def __len__(self) -> int:
        return len(self._members)

    def __getitem__(self, member: int) -> Solution:
        if not -len(self) <= (member := operator.index(member)) < len(self):
            raise IndexError(f"there is no member {member}: count from 0 to {len(self) - 1}.")
        member %= len(self)
        problem, trajectory = self._members.alone(member)
        result = self._members.results.get(member) or self._converged(
            member, len(trajectory.layers)
        )
        return Solution(problem, trajectory, result, self._settings)

    def __iter__(self) -> Iterator[Solution]:
        return map(self.__getitem__, range(len(self)))

    def __call__(self, t: Times) -> Tensor:
        """The positions, as a float64 tensor (members, len(t), coordinates).

        They are NaN past a member's end, and can be differentiated once by the values and by `t`.
        """
        return self._motion(t, 0)

    def velocity(self, t: Times) -> Tensor:
        """The velocities, shaped like the positions and differentiable like them."""
        return self._motion(t, 1)

    @property
    def events(self) -> dict[str, list[Array]]:
        """For each of the problem's events, the times at which it fired in each member."""
        (owners, firings), found = self._members.firings, {}
        for index, event in enumerate(self._members.problem.events):
            own = firings.events == index
            cuts = np.searchsorted(owners[own], np.arange(1, len(self)))
            found[event.name] = np.split(firings.times[own], cuts)
        return found

    def table(self) -> dict[str, np.ndarray]:
        """The columns of members.csv: each member's values, its verdict, and where it ends."""
        return {name: column.copy() for name, column in member_columns(self._members).items()}

    def lyapunov(self) -> Array:
        """Each member's largest finite-time exponent. NaN for one that broke off."""
        return self._members.exponents.copy()

    def save(self, path: PathLike) -> None:
        """Write the whole batch to a file that `load` opens."""
        write_batch(path, self._members.family, self._members.blocks, self._result)

    def __repr__(self) -> str:
        members, local = self._members, "verdict='local', " * (self.verdict == "local")
        return (
            f"Solutions({members.problem.name!r}, members={len(self)}, "
            f"converged={members.converged.sum()}, {local}"
            f"error_estimate={members.errors.max():.1e})"
        )

    def _converged(self, member: int, windows: int) -> Result:
        members = self._members
        low, high = members.valid[member].tolist()
        message = f"The error is within the tolerance {self.tolerance:g} on the whole interval."
        if not (is_local := members.only_local[member]):
            low, high = members.extents[member].tolist()
        else:
            message = (
                f"Each window's own error is within the tolerance {self.tolerance:g}, which is all "
                "that verdict=local asks. The global error is within it only from "
                f"{members.problem.variable} = {low:.8g} to {high:.8g}."
            )
        return Result(
            "converged",
            message,
            self.tolerance,
            float(members.errors[member]),
            valid_from=low,
            valid_until=high,
            windows=windows,
            stopped_by=members.stopped_by.get(member),
            verdict="local" if is_local else "global",
        )

    def _times(self, t: Times) -> Array:
        time = self._members.problem.time
        return times_within(t, time if math.isfinite(time[1]) else (-math.inf, math.inf))

    def _motion(self, t: Times, order: int) -> Tensor:
        """The positions' derivative of this order by time, joined to the graphs that need it."""
        times, by_time = self._times(t), isinstance(t, Tensor) and t.requires_grad
        found = self._members.evaluate(times, by_time or order > 0)[:, : len(self.coordinates)]
        jets = torch.from_numpy(np.ascontiguousarray(np.moveaxis(found, 1, -1)))
        if self._tracked and torch.is_grad_enabled():
            motion = with_gradient(jets[:2], self._members, times, self._tracked)
            jets = torch.cat((motion, jets[2:]))
        values = differentiable(jets[order:], t) if isinstance(t, Tensor) else jets[order]
        return self._placed(values, t)

    def _placed(self, values: Tensor, t: Times) -> Tensor:
        """On the device of the values that were given, or else on that of `t`."""
        return values.to(self._device or (t.device if isinstance(t, Tensor) else "cpu"))


def load(path: PathLike) -> Any:
    """Open a file written by `save`, or a run's `solution.pt`, as a `Solution` or `Solutions`.

    Raises `InputError` if the file is missing, damaged or of another kind.
    """
    if "blocks" not in (content := read_archive(path, KIND, FORMAT)):
        return Solution(*read_solution(path))
    family, blocks, result = read_batch(content, path)
    return Solutions(Members(family, tuple(blocks)), result)
