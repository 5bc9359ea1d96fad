"""One pass over the interval, window by window, for one member or for many at once."""

from dataclasses import asdict, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from neural_ivp._arrays import Array, Indices, Mask
from neural_ivp._causes import Miss
from neural_ivp.networks.bundle import Bundle
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Dynamics, Problem
from neural_ivp.problem.layout import Layout
from neural_ivp.solvers.windows import trains
from neural_ivp.solvers.windows.assembly import assemble
from neural_ivp.solvers.windows.basis import Basis, floor
from neural_ivp.solvers.windows.control import HEADROOM, Control, Strictness
from neural_ivp.solvers.windows.edges import Edges
from neural_ivp.solvers.windows.endings import HUGE, REVIEW_EVERY, Endings
from neural_ivp.solvers.windows.front import Front
from neural_ivp.solvers.windows.picard import Picard
from neural_ivp.solvers.windows.sparsity import Sparsity
from neural_ivp.solvers.windows.window import Start, Window, groups

if TYPE_CHECKING:
    from neural_ivp.solvers.windows.stiff import Stiff

_FOR_EVER = 1e25  # of the problem's own time scale: a stop that hasn't come by then never will


class March:
    """Solves forwards from the initial time, then backwards. Each member has its own windows."""

    def __init__(
        self,
        problem: Problem,
        basis: Basis,
        strictness: Strictness,
        *,
        sizes: Array | None = None,
        members: dict[str, Array] | None = None,
        budget: int = 10**9,
        device: Any = None,
    ) -> None:
        """
        Args:
            sizes: What is known beforehand of each component's peak, (state, members).
            members: Values of parameters and initial values, for `Problem.members`.
            budget: The attempts that it may take. It ends early if they can't suffice.
            device: A torch device for the steps without factorisation; None for NumPy.
        """
        self.problem, self.basis, self.budget, self._device = problem, basis, budget, device
        self.floor = max(floor(basis, order) for order in set(problem.orders))
        self.strictness = replace(
            strictness, target=min(max(strictness.target, HEADROOM * self.floor), 0.3)
        )
        self.origin = _origin(problem)
        self._own = own = problem.shifted(self.origin)
        self.dynamics: Dynamics = own.dynamics
        state = np.array(own.initial)[:, None]
        if members is not None:
            self.dynamics, state = own.members(members)
        scales, start = problem.natural_scales, own.initial_time
        self.layout = Layout(problem.orders)
        self.peaks = np.abs(state)
        self.sizes = np.broadcast_to(scales.state[:, None] if sizes is None else sizes, state.shape)
        self.sizes = _raise_array_tails(problem, self.layout, np.maximum(self.sizes, self.peaks))
        self.clipped = np.zeros(state.shape[1], bool)  # was a component too small for its digits?
        self.cost = self.action = 0.0  # totals, for whoever keeps the metrics
        branches = np.empty((0, state.shape[1]))
        if self.dynamics.switch_count:
            branches = self.dynamics.branches(start, state[..., None])[..., 0]
        self.fronts = [
            Front.at(start, end, state, branches, 2 * scales.time) for end in reversed(own.time)
        ]
        self._sparsity = Sparsity(self.dynamics, self.layout)
        self._endings = Endings(problem, self.origin)
        self._edges = Edges(own, self.dynamics, self.layout, basis.s + 1, self._endings)
        timed = self.dynamics.switch_count and self.dynamics.timed.any()
        self._has_trains = timed and members is None and self.dynamics.clock_is_linear
        self._picard: dict[int, Picard] = {}
        self._stiff: dict[int, Stiff] = {}
        for front in self.fronts:
            front.stiff[:] = problem.singular_start

    @property
    def active(self) -> bool:
        return any(front.active.any() for front in self.fronts)

    @property
    def attempts(self) -> int:
        return sum(front.attempts for front in self.fronts)

    @property
    def windows(self) -> int:
        return int(sum(front.windows.sum() for front in self.fronts))

    @property
    def covered(self) -> float:
        """The fraction of the interval that is solved, on average. A stop ends the interval."""
        forward, backward = self.fronts
        shares = (forward.time - backward.time) / (forward.end - backward.end)
        stopped = [*forward.stopped_by, *backward.stopped_by]
        shares[[i for i in stopped if not (forward.active[i] or backward.active[i])]] = 1.0
        return float(shares.mean())

    @property
    def miss(self) -> Miss | None:
        """Why the first member ended early, if it did."""
        return next((front.misses[0] for front in self.fronts if 0 in front.misses), None)

    @np.errstate(all="ignore")
    def advance(self) -> tuple[Window, Mask] | None:
        """Try a window for each member that has not ended.

        Returns the last windows that were solved together, and which of them were accepted.
        """
        front = next(front for front in self.fronts if front.active.any())
        members, ends = self._edges.next_ends(front)
        front.attempts += 1
        tried, stiff = self._try_train(front), front.stiff[members]
        parts = [slice(None)] if not stiff.any() else [*np.flatnonzero(stiff)[:, None], ~stiff]
        for part in () if tried else parts:
            if len(own := members[part]):
                window = self._solve(front, own, ends[part])
                tried = window, self._conclude(front, own, ends[part], window)
        if front.attempts % REVIEW_EVERY == 0:
            self._review_pace(front)
        return tried

    def bundle(self) -> Bundle:
        """The accepted windows. A member that has none gets one that rests where it began."""
        return assemble(self.fronts, self.basis, self.problem, self.origin, self.dynamics)

    def trajectory(self) -> Trajectory:
        return self.bundle()[0]

    def state_dict(self) -> dict[str, Any]:
        return {
            "strictness": asdict(self.strictness),
            "fronts": [front.state_dict() for front in self.fronts],
            "arrays": [each.tolist() for each in (self.sizes, self.peaks, self.clipped)],
            "totals": (float(self.cost), float(self.action)),
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """A state of format 1, which is of other networks, leaves the march at its start."""
        if "fronts" in state:
            self.strictness = Strictness(**state["strictness"])
            self.fronts = [Front.from_state_dict(front) for front in state["fronts"]]
            self.sizes, self.peaks, self.clipped = map(np.array, state["arrays"])
            self.cost, self.action = state["totals"]
            vars(self).pop("_control", None)

    @cached_property
    def _control(self) -> Control:
        return Control(self.strictness, self.floor, self._sparsity)

    def _try_train(self, front: Front) -> tuple[Window, Mask] | None:
        """Solve a lone member's next few windows together, if the clock cuts them short."""
        if not self._has_trains or not front.active[0] or front.stiff[0] or front.refusals[0]:
            return None
        floors, limit = self._floors(np.array([0])), self._edges.next_unclocked(front, 0)
        if (train := trains.lay_out(self._own, self.dynamics, front, limit, floors)) is None:
            return None
        start, ends = train
        window = self._steps(front.direction).solve_train(start, self._accuracy)
        every = np.ones(len(ends), bool)
        good = self._control.review(window, ~every, every).acceptable & window.converged
        count = trains.leading(good & trains.clear_of_switches(window))
        steps, span = window.steps[0], abs(ends[-1] - start.time[0])
        front.length[0] = span * min(2.0, (30 / steps) ** 1.3) if count == len(ends) else span / 2
        if not count:
            return None
        layers, states = window.output_layers()
        trains.note_edges(front, start, count)
        assert start.branches is not None
        own = np.zeros(count, np.intp)
        front.log.append((own, ends[:count], layers[:count], start.branches[:, :count, 0].T))
        front.time[0], front.state[:, 0] = ends[count - 1], states[:, count - 1]
        front.windows[0] += count
        front.clock_at[0], front.clock_moves[:, 0], front.ideal[0] = front.time[0], 0.0, np.nan
        self._note_peaks(front, own[:1], window.peaks[:, :count].max(axis=1, keepdims=True))
        return window, np.arange(len(ends)) < count

    def _floors(self, members: Indices) -> Array:
        known = np.maximum(self.peaks[:, members], self.sizes[:, members])
        return np.maximum(self.strictness.depth * known, 1e-280)

    @property
    def _accuracy(self) -> float:
        """What the steps leave undone has one sign throughout, so it must be below the defect."""
        target = self.strictness.target
        return max(target * (1e-3 if target < 1e-8 else 1e-2), 1e-15)

    def _steps(self, direction: int) -> Picard:
        if direction not in self._picard:
            own = groups(self.layout, self.basis, direction)
            self._picard[direction] = Picard(
                self.basis, self.layout, own, self._device, self._sparsity.positional
            )
        return self._picard[direction]

    def _solve(self, front: Front, members: Indices, ends: Array) -> Window:
        direction, time = front.direction, front.time[members]
        start = Start(
            self.dynamics.take(members),
            time,
            (ends - time) / 2,
            front.state[:, members],
            front.branches[:, members, None] if len(front.branches) else None,
            self._floors(members),
        )
        if front.stiff[members[0]]:
            if direction not in self._stiff:
                from neural_ivp.solvers.windows.stiff import Stiff  # SciPy is slow to import

                self._stiff[direction] = Stiff(
                    self.basis, self.layout, self._sparsity, direction, self.strictness.target
                )
            singular = not front.windows[members[0]] or front.refusals[members[0]] >= 3
            return self._stiff[direction].solve(start, 10 * self._accuracy, singular)
        share = np.minimum(np.abs(ends - time) / front.length[members], 1.0)
        expected = (front.steps[members] * np.sqrt(share)).max()
        return self._steps(direction).solve(start, self._accuracy, expected)

    def _conclude(self, front: Front, members: Indices, ends: Array, window: Window) -> Mask:
        """Accept, refuse or cut short each member's window. Returns which were accepted."""
        lengths = 2 * np.abs(window.start.tau)
        far_to_go = np.abs(front.end - ends) > lengths
        noisy = front.noisy[members] | (front.refusals[members] > 0)
        review = self._control.review(window, far_to_go, noisy)
        front.noisy[members] |= review.excused
        accepted = review.acceptable
        if not accepted.all():
            refused = members[~accepted]
            again = 0.5 ** np.clip(front.refusals[refused] - 2, 0, 10)
            front.length[refused] = (lengths * review.factor)[~accepted] * again
            front.refusals[refused] += 1
            front.steps[refused] = 0.0
            # Steps that fail however short the window is have met a singular Jacobian.
            front.stiff[refused] |= (front.refusals[refused] == 3) & ~window.converged[~accepted]
            finite = np.isfinite(window.state).all(axis=(0, 2))
            undefined = np.isnan(window.force[..., 1:]).any(axis=(0, 2)) | ~finite
            front.undefined[refused] = np.asarray(undefined)[~accepted]
        if accepted.any():
            accepted = accepted & ~self._edges.cut_short(front, members, ends, window, review)
        if accepted.any():
            self._control.plan(front, members, window, review, accepted)
            self._accept(front, members, ends, window, accepted)
        self._end_if_stuck(front, members)
        return accepted

    def _accept(
        self, front: Front, members: Indices, ends: Array, window: Window, accepted: Mask
    ) -> None:
        layers, state = window.output_layers()
        peaks = window.peaks
        if not accepted.all():
            members, ends, layers = members[accepted], ends[accepted], layers[accepted]
            state, peaks = state[:, accepted], peaks[:, accepted]
        front.log.append((members, ends, layers, front.branches[:, members].T))
        front.time[members], front.state[:, members] = ends, state
        front.windows[members] += 1
        front.refusals[members] = 0
        front.active[members] = ends != front.end
        self._note_peaks(front, members, peaks)
        self._edges.arrive(front, members)

    def _note_peaks(self, front: Front, members: Indices, peaks: Array) -> None:
        self.peaks[:, members] = highest = np.maximum(self.peaks[:, members], peaks)
        front.recent_peaks[1][:, members] = np.maximum(front.recent_peaks[1][:, members], peaks)
        self.clipped[members] |= ((peaks < self.strictness.depth * highest) & (peaks > 0)).any(
            axis=0
        )

    def _end_if_stuck(self, front: Front, members: Indices) -> None:
        time, scale = front.time[members], self.problem.natural_scales.time
        short = front.length[members] < np.maximum(1e-13 * np.abs(time), 1e-100 * scale)
        stuck = short | (self.peaks[:, members].max(axis=0) > HUGE)
        endless = np.isinf(front.end) & (np.abs(time - self._own.initial_time) > _FOR_EVER * scale)
        for member, no_stop in zip(members[stuck | endless], endless[stuck | endless], strict=True):
            if front.active[member] and (no_stop or not self._edges.step_across(front, member)):
                miss = self._endings.stuck(front, member, self.peaks[:, member])
                front.end_with(
                    member, self._endings.no_stop(front.time[member]) if no_stop else miss
                )

    def _review_pace(self, front: Front) -> None:
        if np.isinf(front.end):
            self._edges.note_deadlines(front)
        for member in np.flatnonzero(front.active).tolist():
            spare = self.budget - self.attempts
            if miss := self._endings.review(front, member, self.peaks[:, member], spare):
                front.end_with(member, miss)
        for record, fresh in (
            (front.reviewed_at, front.time),
            (front.recent_peaks, 0.0),
            (front.recent_margins, np.inf),
        ):
            record[0], record[1] = record[1], fresh


def _raise_array_tails(problem: Problem, layout: Layout, sizes: Array) -> Array:
    """An element of an array needs no digits below the rounding of that array's largest."""
    for _, coordinates in problem.arrays.values():
        for rows in (np.ravel(coordinates), layout.driven[np.ravel(coordinates)]):
            sizes[rows] = np.maximum(sizes[rows], 1e-16 * sizes[rows].max(axis=0))
    return sizes


def _origin(problem: Problem) -> float:
    """The initial time, unless the interval comes nearer to zero, where float64 is finer."""
    start, (low, high) = problem.initial_time, problem.time
    nearest = 0.0 if low <= 0 <= high else min(abs(low), abs(high))
    return start if nearest >= abs(start) / 2 else 0.0
