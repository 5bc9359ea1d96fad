"""What switches and events do to a small deviation from a path.

A deviation changes the time at which a switch is crossed, and for that long the other force acts.
Each switch and each timed event of a junction has a delay of its own.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from neural_ivp._arrays import Array, Mask
from neural_ivp.analysis.block import Block
from neural_ivp.analysis.path import NONE, Indices, Junction, Path
from neural_ivp.problem.lookahead import Lookahead
from neural_ivp.problem.ties import for_reset
from neural_ivp.problem.variation import Variation

_NEAR = 1e-3  # of a window. A switch that is further off has only followed another one
_EPSILON = float(np.finfo(np.float64).eps)
_GRADIENTS = 2**22  # numbers at a time


class Crossings:
    """Junctions of one kind, side by side along the first axis of each array.

    A deviation e leaves as matrix·e + effect·delays, where delays = normal·e + offset.

    Attributes:
        before, after: The segments on either side.
        arrival, departure: The path's state on reaching the junction, and that state once reset.
        matrix: None if nothing is reset.
        offset: The delays that are due to the edge's not being exactly on the switch.
        jitter: About how far the rounding of the state and of each switch's formula moves its time.
        noise: And that of the resets' formulas the state. Both are zero if there is a `variation`.
        jumps: Whether the state jumps, or the run stops, so that the time itself must be right.
        by_quantities: What a unit change of each quantity of `variation` adds to the deviation.
    """

    def __init__(
        self, path: Path, junctions: Sequence[Junction], variation: Variation | None
    ) -> None:
        self._path, self._variation = path, variation
        self.before, self.after = np.array([junction[:2] for junction in junctions]).T
        switches, events = junctions[0].switches, junctions[0].events
        self._locate()
        self._find_delays(list(switches), events)
        self._cross(switches, events)

    def _locate(self) -> None:
        """Arrays that go to the dynamics are (component, junctions, 1)."""
        path, opening = self._path, self.before[0] == NONE
        segment = self.after if opening else self.before
        member = path.run[segment] // 2
        fractions = (path.begin if opening else path.end)[segment]
        self._dynamics = path.dynamics.take(member)
        self._lengths = path.lengths[segment]
        self._t = path.times(segment, fractions[:, None])
        if opening:
            self._y = path.initial[:, member, None]
        else:
            self._y = path.sample(segment, fractions, fractions, np.zeros(1))
        self.times, self.arrival = self._t[:, 0], self._y[..., 0].T
        self._old = self._new = None
        if path.branches is not None:
            self._old = path.branches[:, segment, None]
            if opening:  # a deviation from a path that starts in a slide starts beside it
                beside = self._dynamics.switch_table.beside(self._old)
                own = self._dynamics.branches(self._t, self._y)
                self._old = np.where(self._old % 1 != 0, beside, own)
            self._new = self._old if self.after[0] == NONE else path.branches[:, self.after, None]

    def _find_delays(self, switches: list[int], events: tuple[int, ...]) -> None:
        problem, variation, count = self._path.problem, self._variation, len(self.times)
        self._timed = [index for index in events if problem.events[index].times]
        delays = max(1, len(switches) + len(self._timed))
        quantities = len(variation.quantities) if variation else 0
        self.normal = np.zeros((count, delays, len(self._y)))
        self.offset, self.jitter = np.zeros((2, count, delays))
        self._moved = np.zeros((count, delays, quantities))
        self._rate = self._rate_at(self._y, self._old)
        if not np.isfinite(self._rate).all():
            self._rate = np.where(np.isfinite(self._rate), self._rate, self._slope())
        if switches:
            self._find_crossing_delays(switches)
        for place, index in enumerate(self._timed, len(switches)) if variation else ():
            event = problem.events[index]
            nearest = np.abs(np.subtract.outer(self.times, event.times)).argmin(axis=1)
            self._moved[:, place] = variation.formulas(event.written)[nearest]  # type: ignore[union-attr]

    def _find_crossing_delays(self, switches: list[int]) -> None:
        dynamics, point = self._dynamics, (self._t, self._y, self._old)
        by_time, by_state = (part[switches, ..., 0] for part in dynamics.switch_gradients(*point))
        normal = by_state.transpose(2, 0, 1)
        speed = by_time.T + (normal * self._rate[:, None]).sum(axis=-1)
        values = dynamics.switches(*point)[switches, :, 0].T
        assert self._old is not None  # since there are switches
        lower, upper = (bound[switches, :, 0].T for bound in dynamics.bounds(self._old))
        self._upwards = np.abs(values - upper) < np.abs(values - lower)
        offset = (np.where(self._upwards, upper, lower) - values) / speed
        distance = np.where(np.isfinite(offset), np.abs(offset), np.inf)
        blur = 1e-11 * (np.abs(self.times) + self._path.lengths.max())  # a window may be a sliver
        near = distance < (_NEAR * self._lengths + blur)[:, None]
        own = np.where(near, np.arange(len(switches)), distance.argmin(axis=1)[:, None])
        moved = np.zeros((*speed.shape, self._moved.shape[2]))
        if self._variation:
            names, varied = varied_parameters(self._variation)
            rates = dynamics.switch_parameter_jacobian(self._t, self._y, names, self._old)
            moved[..., varied] = rates[switches, ..., 0].transpose(2, 0, 1)
        crossed = np.flatnonzero(near.any(axis=1))
        pick, place = (crossed[:, None], own[crossed]), (crossed, slice(len(switches)))
        self.offset[place] = offset[pick]
        if not self._variation:
            rounding = dynamics.switch_function.rounding(*point)[switches, :, 0].T
            rounding += 2 * _EPSILON * np.matvec(np.abs(normal), np.abs(self.arrival))
            self.jitter[place] = _typical(rounding / np.abs(speed))[pick]
        self.normal[place] = np.nan_to_num(-normal / speed[..., None])[pick]
        self._moved[place] = np.nan_to_num(-moved / speed[..., None])[pick]

    def _cross(self, switches: tuple[int, ...], events: tuple[int, ...]) -> None:
        """Flip the switches one by one, and then fire the events in their order."""
        problem, (count, _, size) = self._path.problem, self.normal.shape
        self.matrix: Array | None = None
        self.effect = np.zeros((count, size, self.offset.shape[1]))
        self.by_quantities = np.zeros((count, size, self._moved.shape[2]))
        self.noise = np.zeros((count, size))
        resets = [index for index in events if problem.events[index].resets]
        self.jumps = bool(resets) or any(problem.events[index].stop for index in events)
        y, branches, delay = self._y, self._old, 0
        for delay, switch in enumerate(switches):
            branches = branches.copy()  # type: ignore[union-attr]
            branches[switch] = self._new[switch]  # type: ignore[index]
            last = delay == len(switches) - 1 and not resets
            self._change_rate(delay, y, self._new if last else branches)
        for index in resets:
            delay = self._delay_of(index, switches, delay)
            y = self._reset(index, delay, y)
            self._change_rate(delay, y, self._new if index == resets[-1] else branches)
        self.departure = y[..., 0].T
        self.by_quantities += self.effect @ self._moved

    def _change_rate(self, delay: int, y: Array, branches: Array | None) -> None:
        rate = self._rate_at(y, branches)
        rate = np.where(np.isfinite(rate), rate, self._rate)
        self.effect[..., delay] += self._rate - rate
        self._rate = rate

    def _reset(self, index: int, delay: int, y: Array) -> Array:
        reset, sides = self._path.problem.reset(index, self._dynamics), self._sides(index, y)
        point = self._t, y, sides
        by_time, by_state = reset.gradients(*point)
        matrix = by_state[..., 0].transpose(2, 0, 1)
        self.matrix = matrix if self.matrix is None else matrix @ self.matrix
        self.effect, self.by_quantities = matrix @ self.effect, matrix @ self.by_quantities
        self._rate = np.matvec(matrix, self._rate) + by_time[..., 0].T
        if self._variation:
            names, varied = varied_parameters(self._variation)
            rates = reset.by_parameters(self._t, y, names, sides)
            self.by_quantities[..., varied] += rates[..., 0].transpose(2, 0, 1)
        else:
            own = _typical(reset.rounding(*point)[..., 0].T)
            self.noise = np.matvec(np.abs(matrix), self.noise) + own
        return np.asarray(reset(*point))

    def _sides(self, event: int, y: Array) -> Array | None:
        if self._old is None:
            return None
        path = self._path
        backwards = path.run[np.maximum(self.before, self.after), None] % 2
        length = (1 - 2 * backwards) * path.lengths.max()
        doubt = np.abs(self.offset).max(axis=1, keepdims=True)
        here = Lookahead(self._dynamics, path.layout, self._t, length, doubt)
        return for_reset(here, event, y, self._y, self._old)

    def _delay_of(self, event: int, switches: tuple[int, ...], otherwise: int) -> int:
        """The delay of whatever fires an event. One that another reset fires shares that one's."""
        if event in self._timed:
            return len(switches) + self._timed.index(event)
        for delay, switch in enumerate(switches if self.offset.shape[1] > 1 else ()):
            assert self._old is not None
            flipped = self._old.copy()
            flipped[switch] += np.where(self._upwards[:, delay, None], 1, -1)
            point = self._t, self._y, self._old, flipped, self._dynamics
            if self._path.problem.events_fired(*point)[event].any():
                return delay
        return otherwise

    def _rate_at(self, y: Array, branches: Array | None) -> Array:
        force = self._dynamics.force(self._t, y, branches)
        return np.asarray(self._path.layout.rate(y, force)[..., 0].T)

    def _slope(self) -> Array:
        """The path's own rate, for where a force such as x^1.5 ends a hair before the edge."""
        path, segment = self._path, self.before
        if segment[0] == NONE:
            return np.zeros_like(self.arrival)
        end = path.end[segment]
        begin = end + 1e-7 * (path.begin[segment] - end)
        rise = np.diff(path.sample(segment, begin, end, np.array([0.0, 1.0])))[..., 0]
        return np.asarray(rise / (self._lengths * (end - begin))).T

    def apply(self, which: Indices | slice, deviations: Array) -> Array:
        """`deviations` is (junctions, state, columns)."""
        kept = deviations if self.matrix is None else self.matrix[which] @ deviations
        return np.asarray(kept + self.effect[which] @ (self.normal[which] @ deviations))


def _typical(bound: Array) -> Array:
    """The standard deviation of a rounding error that has this bound."""
    return 0.5 * np.nan_to_num(bound, posinf=0.0)


def linearise_junctions(path: Path, variation: Variation | None = None) -> list[Crossings]:
    kinds = defaultdict(list)
    for junction in sorted([*path.junctions, *_opening_slides(path)]):
        before, after, switches, events = junction
        kinds[before == NONE, after == NONE, switches, events].append(junction)
    state = len(path.initial)
    size = max(1, _GRADIENTS // (state * (state + path.dynamics.switch_count)))
    return [
        Crossings(path, kind[first : first + size], variation)
        for kind in kinds.values()
        for first in range(0, len(kind), size)
    ]


def _opening_slides(path: Path) -> list[Junction]:
    """A junction for each run that starts in a slide: its deviations fall onto the surface."""
    if path.branches is None or not path.dynamics.can_slide.any():
        return []
    sliding = (path.branches % 1 != 0) & path.opens_run
    sliding[:, [after for before, after, *_ in path.junctions if before == NONE]] = False
    return [
        Junction(NONE, segment, tuple(np.flatnonzero(sliding[:, segment]).tolist()))
        for segment in np.flatnonzero(sliding.any(axis=0)).tolist()
    ]


class Handover:
    """What becomes of a deviation on entry to each panel of a block.

    Attributes:
        fresh: The panels that take over nothing from the one before.
        crossings: Each kind that occurs, which of its junctions do, and the panels after them.
    """

    def __init__(self, block: Block, crossings: Sequence[Crossings], fresh: Mask) -> None:
        self.fresh = fresh
        found = [(kind, *block.find(kind.after, block.opens_segment)) for kind in crossings]
        self.crossings = [entry for entry in found if len(entry[1])]

    def apply(self, deviations: Array) -> Array:
        """Take (panels, state, columns) across the junctions."""
        if self.crossings:
            deviations = deviations.copy()
            for kind, which, panels in self.crossings:
                deviations[panels] = kind.apply(which, deviations[panels])
        return deviations

    def apply_to(self, panel: int, deviation: Array) -> Array:
        """The same for what one panel takes over: (state, columns)."""
        if self.fresh[panel]:
            return np.zeros_like(deviation)
        for kind, which, panels in self.crossings:
            if panel in panels:
                return np.asarray(kind.apply(which[panels == panel], deviation[None])[0])
        return deviation


def varied_parameters(variation: Variation) -> tuple[list[str], Mask]:
    """The names of the parameters among the quantities, and which quantities they are."""
    varied = np.array([q.component is None for q in variation.quantities], bool)
    return [q.key + q.part for q in variation.quantities if q.component is None], varied
