"""The derivatives of a solution by its parameters and initial values.

They obey the equations of motion linearised about the networks' path, driven by ∂f/∂p.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from neural_ivp._arrays import Array, Mask
from neural_ivp._errors import InputError
from neural_ivp.analysis.block import Block
from neural_ivp.analysis.path import Path
from neural_ivp.analysis.probing import probe
from neural_ivp.analysis.saltation import Handover, linearise_junctions, varied_parameters
from neural_ivp.analysis.sweep import Sweep
from neural_ivp.analysis.switching import with_branches
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Dynamics, Problem
from neural_ivp.problem.quantities import Quantity
from neural_ivp.problem.variation import Variation

# Tails of the Legendre series, beside the largest derivative by the same quantity so far.
_FINE, _ROUGH, _WORST = 1e-10, 1e-7, 1e-7
_MOST_COLUMNS = 2**12  # times the state's size, at a time
_NEWTON_STEPS = 3


@np.errstate(all="ignore")
def sensitivities(
    variation: Variation, trajectory: Trajectory, times: Array, refine: bool = False
) -> Array:
    """The derivatives of the positions and the velocities: (2, coordinates, times, quantities).

    With `refine` they are resolved to about 1e-7, or InputError says where they can't be.
    """
    problem = variation.problem
    path = with_branches(Path.of(problem, trajectory))
    offsets = (times - trajectory.origin).clip(*trajectory.since_origin().time)
    if not problem.boundary.free:
        return _Sensitivity(path, variation, trajectory, refine).at(offsets)

    # Between two endpoints, the free components change by whatever keeps the path arriving.
    free, document = problem.boundary.free, problem.document
    wider = Variation(problem, [*variation.quantities, *(Quantity("", "", "", i) for i in free)])
    end = trajectory.since_origin().time[1]
    found = _Sensitivity(path, wider, trajectory, refine).at(np.append(offsets, end))
    by_own, by_free = found[..., : -len(free)], found[..., -len(free) :]
    wanted = variation.formulas(problem.final_entries)
    velocities = trajectory(np.array(trajectory.time[1:]))[1]
    wanted -= velocities * variation.formulas(document["time"][1:])
    change = np.linalg.lstsq(by_free[0, :, -1], wanted - by_own[0, :, -1], rcond=None)[0]
    return np.asarray(by_own + by_free @ change)[:, :, :-1]


def each_alone(
    problem: Problem, quantities: Sequence[Quantity], trajectory: Trajectory, times: Array
) -> dict[str, Array]:
    """The positions' derivatives, (coordinates, times), as if each were edited in the file.

    Whatever is a formula of it then follows. So only quantities that can't be formulas of each
    other are varied together.
    """
    groups: dict[tuple[bool, str], list[Quantity]] = {}
    for q in quantities:
        constant = q.component is None
        formula = constant and problem.is_formula(q)
        groups.setdefault((constant, q.key if formula else ""), []).append(q)
    found: dict[str, Array] = {}
    size = max(8, _MOST_COLUMNS // len(problem.initial))
    for group in groups.values():
        for some in (group[first : first + size] for first in range(0, len(group), size)):
            derivatives = sensitivities(Variation(problem, some), trajectory, times, refine=True)[0]
            found |= {q.name: derivatives[..., index] for index, q in enumerate(some)}
    return {q.name: found[q.name] for q in quantities}


class _Sensitivity:
    """The linearised equations along a lone path, with a column for each quantity."""

    def __init__(
        self, path: Path, variation: Variation, trajectory: Trajectory, strict: bool
    ) -> None:
        self.path, self.variation, self.strict = path, variation, strict
        self.names, self.varied = varied_parameters(variation)
        self.crossings = linearise_junctions(path, variation)
        problem, document = variation.problem, variation.problem.document
        self.initial = variation.initial
        self._arrival = path.initial[:, 0]  # the state at the end of the last block
        start = document.get("initial_time", document["time"][0])
        if isinstance(start, str) and (delay := variation.formulas([start])).any():
            jets = trajectory(np.array([problem.initial_time]))
            self.initial = self.initial - path.layout.state(jets[1:]) * delay

    def at(self, times: Array) -> Array:
        path, layout = self.path, self.path.layout
        result = np.empty((2, len(layout.every), len(times), len(self.varied)))
        # The initial time goes with the forward run, if there is one.
        start = path.problem.initial_time
        run = (times < start) | (path.run[0] == 1)
        waiting = np.ones(len(times), bool)
        carried, self._largest = np.zeros_like(self.initial), np.zeros(len(self.varied))
        sweep = Sweep(path, len(self.varied))
        for block in sweep:
            if not waiting.any():
                break
            response = self._advance(sweep, block, carried)
            if response is None:
                continue
            carried = response[..., -1, -1]
            for own in np.unique(block.run):
                here, panels = self._locate(block, own, times, waiting & (run == own))
                result[:, :, here] = self._evaluate(block, response, panels, times[here])
                waiting[here] = False
        return result

    def _advance(self, sweep: Sweep, block: Block, carried: Array) -> Array | None:
        """None if the block has gone back to be refined."""
        if self.path.problem.singular_start:
            self._settle(sweep, block)
        handover = Handover(block, self.crossings, block.opens_run)
        kicks = np.zeros((len(block), *carried.shape))
        kicks[block.opens_run] = self.initial
        kicks = handover.apply(kicks)
        for kind, which, panels in handover.crossings:
            kicks[panels] += kind.by_quantities[which]
        forcing = self._forcing(block.dynamics, *block.at_nodes) if self.names else None
        wanted = _FINE if self.strict else _ROUGH
        flow = sweep.flow(block, handover, wanted / 100, wanted / 100)
        response = flow.evolve(carried, forcing, kicks)

        units = self._units[:, None, None]
        sizes = np.maximum.accumulate((np.abs(response).max(axis=-1) / units).max(axis=0), axis=1)
        sizes = np.maximum(sizes, self._largest[:, None])
        tails = (block.rule.tails(response)[0] / units).max(axis=0)
        if self.strict:
            tails = np.maximum(tails, self._hidden(block))
        if (tails > wanted * sizes).any():  # a derivative that cancels to zero is all tail
            sizes = np.maximum(sizes, self._faint[:, None])
        coarse = (tails > wanted * sizes).any(axis=0) | flow.failed
        if sweep.refine(block, np.where(coarse, 4, 1)):
            return None
        if self.strict:
            self._insist(block, response, (tails > _WORST * sizes).any(axis=0) | flow.failed)
        self._largest, self._arrival = sizes[:, -1], block.states[:, -1, -1]
        return response

    def _settle(self, sweep: Sweep, block: Block) -> None:
        """In a run's first window, move the block's states onto the collocation solution.

        The networks' error is small beside the window's values, but not beside m ∝ r³ as r → 0.
        In a term such as m/r² it would be a pole, which shorter panels only make worse.
        """
        path, panels, layout, rule = self.path, block.panels, block.layout, block.rule
        early = path.opens_run[panels.segment]
        if not early.any():
            return
        handover, steps = Handover(block, (), block.opens_run | ~early), block.steps[:, None]
        for _ in range(_NEWTON_STEPS):
            states = block.states
            before = np.column_stack((self._arrival, states[:, :-1, -1]))
            gaps = (np.where(block.opens_run, path.initial, before) - states[..., 0]) * early
            rises = states[layout.driven, :, 1:] - states[layout.driven, :, :1]
            defect = (block.force - rises @ rule.derivative / steps) * early[:, None]
            flow = sweep.flow(block, handover, _FINE, _FINE)
            change = flow.evolve(np.zeros((len(states), 1)), defect[:, None], gaps.T[..., None])
            states = states + change[:, 0]
            nodes = block.at_nodes[0], states[..., 1:].copy(), block.branches
            force, jacobian = block.dynamics.force(*nodes), block.dynamics.jacobian(*nodes)
            good = early & np.isfinite(force.sum(axis=(0, 2)) + jacobian.sum(axis=(0, 2)))
            if flow.failed[early].any() or (good != early).any():
                return
            block.states, block.at_nodes = states, nodes
            block.sampled = np.where(early[:, None], states, block.sampled)
            block.force = np.where(early[:, None], force, block.force)
            block.jacobian = np.where(early[:, None], jacobian, block.jacobian)

    def _forcing(self, dynamics: Dynamics, t: Array, y: Array, branches: Array | None) -> Array:
        """∂f/∂p, (coordinates, quantities, *batch). It is zero where it has no value."""
        forcing = np.zeros((len(self.path.layout.every), len(self.varied), *t.shape))
        if self.names:
            forcing[:, self.varied] = dynamics.parameter_jacobian(t, y, self.names, branches)
        return forcing if np.isfinite(forcing.sum()) else np.nan_to_num(forcing, posinf=0, neginf=0)

    def _hidden(self, block: Block) -> Array | float:
        """What the nodes miss of ∂f/∂p and the Jacobian, like the tails: (quantities, panels)."""
        count, units = len(block.force), self._units

        def watched(dynamics: Dynamics, t: Array, y: Array, branches: Array | None) -> Array:
            jacobian = np.abs(dynamics.jacobian(t, y, branches))
            spread = block.coupling.multiply(jacobian, units[:, None, None])
            return np.vstack(
                (self._forcing(dynamics, t, y, branches).reshape(-1, *t.shape), spread)
            )

        if (findings := probe(block, watched)) is None:
            return 0.0
        block.unresolved |= findings.undecided
        driven = units[block.layout.driven, None]
        by_quantities = findings.impulse[:-count].reshape(count, -1, len(block)) / driven[:, None]
        # The Jacobian is singular at a start such as y′/r, where no deviation has a part in it.
        by_state = (findings.impulse[-count:] / driven).max(axis=0) * ~block.opens_run
        return np.asarray(by_quantities.max(axis=0) + 1e-3 * by_state * self._faint[:, None])

    def _insist(self, block: Block, response: Array, failed: Mask) -> None:
        # At a singular start, a deviation that has no regular solution dies at once, or diverges.
        instant = block.opens_run & (np.abs(block.panels.end - block.panels.begin) < 1e-11)
        if self.path.problem.singular_start:
            self._refuse_divergence(block, response)
        failed = (failed & ~instant) | block.unresolved
        if failed.any():
            t = block.times[failed.argmax(), 0] + self.path.bundle.origin
            names = ", ".join([q.name for q in self.variation.quantities if q.name][:5])
            raise InputError(
                f"sensitivity: the derivatives by {names} change too fast to be resolved near "
                f"{self.path.problem.variable} = {t:.8g}. Ask for earlier times, or solve again "
                "with values at which the solution itself shows that motion."
            )

    def _refuse_divergence(self, block: Block, response: Array) -> None:
        """Refuse a derivative that still grows in the instants after the first."""
        offsets = np.abs(block.panels.end - self.path.begin[block.panels.segment])
        next_ = self.path.opens_run[block.panels.segment] & ~block.opens_run & (offsets < 1e-11)
        units, ends = self._units[:, None], np.abs(response[:, :, next_])
        rises = (ends[..., -1] - ends[..., 0]).max(axis=-1, initial=0.0) / units
        sizes = np.maximum((np.abs(self.initial) / units).max(axis=0), self._faint)
        grows = rises.max(axis=0) > 1e-6 * sizes
        quantities = zip(self.variation.quantities, grows, strict=True)
        if names := ", ".join([q.name for q, own in quantities if own and q.name][:5]):
            raise InputError(
                f"sensitivity: the start is singular, and a change of {names} leaves no finite "
                "solution, so there is no derivative. Name the other quantities."
            )

    def _locate(
        self, block: Block, run: int, times: Array, asked: Mask
    ) -> tuple[np.ndarray, np.ndarray]:
        """The times that lie in this block, and their panels. An edge goes with what follows."""
        path, own = self.path, np.flatnonzero(block.run == run)
        segment = block.panels.segment[own[-1]]
        last = block.closes_segment[own[-1]] and (
            segment + 1 == len(path.run) or path.opens_run[segment + 1]
        )
        sign, here = 1 - 2 * run, np.flatnonzero(asked)
        ends = sign * block.times[own, -1]
        place = np.searchsorted(ends, sign * times[here], side="left" if run else "right")
        inside = (place < len(own)) | last
        return here[inside], own[np.minimum(place[inside], len(own) - 1)]

    def _evaluate(self, block: Block, response: Array, panels: np.ndarray, times: Array) -> Array:
        layout, (size, columns) = block.layout, response.shape[:2]
        fractions = ((times - block.times[panels, 0]) / block.steps[panels]).clip(0, 1)
        weights = block.rule.interpolation(fractions)
        first = np.flatnonzero(layout.orders == 1)
        # A first-order coordinate's velocity is the derivative of its collocation polynomial.
        rises = response[first, ..., 1:] - response[first, ..., :1]
        slopes = block.rule.with_start(rises @ block.rule.derivative) / block.steps[:, None]
        both = np.empty((2, len(layout.every), *response.shape[1:]))
        both[0], both[1, first] = response[: len(layout.every)], slopes
        both[1, layout.second] = response[len(layout.every) : size]
        values = np.empty((2, len(layout.every), len(times), columns))
        for panel in np.unique(panels):
            here = panels == panel
            values[:, :, here] = weights[here] @ both[:, :, :, panel].mT
        return values

    @cached_property
    def _units(self) -> Array:
        sizes = self.path.sizes[:, 0]
        return (
            sizes
            if sizes.all()
            else np.where(sizes > 0, sizes, self.path.problem.natural_scales.state)
        )

    @cached_property
    def _faint(self) -> Array:
        """Derivatives below this would barely change the solution if the quantity doubled."""
        named = [q for q in self.variation.quantities if q.name]
        faint = np.zeros(len(self.varied))
        faint[: len(named)] = 1e-4 / Variation(self.variation.problem, named).scales
        return faint
