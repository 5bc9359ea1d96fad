"""The derivatives of a solution by its parameters and initial values.

They obey the equations of motion linearised about the networks' path, driven by ∂f/∂p.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from neural_ivp._arrays import Array
from neural_ivp.analysis.crossing import Crossing
from neural_ivp.analysis.linearised import NODES, STAGES
from neural_ivp.analysis.panels import Path
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem
from neural_ivp.problem.layout import Layout
from neural_ivp.problem.quantities import Quantity
from neural_ivp.problem.variation import Variation

_PANELS_PER_WINDOW = 8
_PANELS_OF_ONE_WINDOW = 64
_DOUBLINGS = 5
_ACCURACY = 1e-7
_TO_SERIES = np.linalg.inv(legendre.legvander(2 * np.append(0.0, NODES) - 1, STAGES))


@np.errstate(all="ignore")
def sensitivities(
    variation: Variation, trajectory: Trajectory, times: Array, refine: bool = False
) -> Array:
    """The derivatives of the positions and the velocities: (2, coordinates, times, quantities).

    With `refine`, the panels are doubled until the result stops changing.
    """
    problem, layout = variation.problem, Layout(variation.problem.orders)
    panels = _PANELS_PER_WINDOW if len(trajectory.layers) > 1 else _PANELS_OF_ONE_WINDOW
    derive = _between_endpoints if problem.boundary.free else _of_initial_value_problem
    by_state = derive(variation, trajectory, times, panels)
    for _ in range(_DOUBLINGS if refine else 0):
        panels *= 2
        coarse, by_state = by_state, derive(variation, trajectory, times, panels)
        change, size = (np.abs(s).max(axis=(0, 1)) for s in (by_state - coarse, by_state))
        if not (change > _ACCURACY * size).any():
            break
    state = layout.state(trajectory(times))
    jacobian = np.nan_to_num(problem.dynamics.linearise(times, state)[1], posinf=0.0, neginf=0.0)
    by_force = np.einsum("ijt,jtq->itq", jacobian, by_state) + variation.force(times, state)
    return np.array((by_state, layout.rate(by_state, by_force)))[:, layout.every]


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
        formula = constant and isinstance(problem.document["parameters"][q.key], str)
        groups.setdefault((constant, q.key if formula else ""), []).append(q)
    found: dict[str, Array] = {}
    for group in groups.values():
        derivatives = sensitivities(Variation(problem, group), trajectory, times, refine=True)[0]
        found |= {q.name: derivatives[..., index] for index, q in enumerate(group)}
    return {q.name: found[q.name] for q in quantities}


def _of_initial_value_problem(
    variation: Variation, trajectory: Trajectory, times: Array, panels: int
) -> Array:
    """The derivatives of the state: (state, times, quantities)."""
    problem = variation.problem
    start, document = problem.initial_time, problem.document
    delay = variation.formulas([document.get("initial_time", document["time"][0])])
    initial = variation.initial
    if delay.any():
        initial = initial - _rate(problem, trajectory, start)[:, None] * delay
    result = np.repeat(initial[:, None], len(times), axis=1)
    for end, wanted in zip(trajectory.time, (times < start, times > start), strict=True):
        if wanted.any() and end != start:
            path = Path.leading_to(end, problem, trajectory, panels)
            result[:, wanted] = _along(path, variation, initial, times[wanted])
    return result


def _between_endpoints(
    variation: Variation, trajectory: Trajectory, times: Array, panels: int
) -> Array:
    """The initial velocities change by whatever keeps the path on its final positions."""
    problem = variation.problem
    count, end = len(problem.coordinates), problem.time[1]
    velocities = [Quantity("", "", "", count + index) for index in range(count)]
    wider = Variation(problem, [*variation.quantities, *velocities])
    free = _of_initial_value_problem(wider, trajectory, np.append(times, end), panels)
    by_own, by_velocity = free[..., :-count], free[..., -count:]
    document = problem.document
    wanted = variation.formulas([document["final"][name] for name in problem.coordinates])
    wanted -= _rate(problem, trajectory, end)[:count, None] * variation.formulas(
        document["time"][1:]
    )
    change = np.linalg.lstsq(by_velocity[:count, -1], wanted - by_own[:count, -1], rcond=None)[0]
    return (by_own + by_velocity @ change)[:, :-1]


def _rate(problem: Problem, trajectory: Trajectory, t: float) -> Array:
    """The state's time derivative."""
    return np.asarray(Layout(problem.orders).state(trajectory(np.array([t]))[1:, :, 0]))


def _along(path: Path, variation: Variation, initial: Array, times: Array) -> Array:
    """Evolve `initial`, and evaluate each panel's collocation polynomial at the times within it."""
    steps, ends = path.steps, path.times[:, -1]
    sign = np.sign(steps.sum())
    panel_of = np.minimum(np.searchsorted(sign * ends, sign * times), len(steps) - 1)
    fractions = np.nan_to_num(1 + (times - ends[panel_of]) / steps[panel_of])
    weights = legendre.legvander(2 * fractions - 1, STAGES) @ _TO_SERIES
    crossings = _crossings(path, variation)
    result = np.empty((len(initial), len(times), initial.shape[1]))
    for batch in path.batches():
        part = batch.part
        forcing = variation.force(path.times[part], path.states[:, part], path.sides(part))
        kicks, maps = np.zeros((part.stop - part.start, *initial.shape)), {}
        for panel in crossings.keys() & range(part.start, part.stop):
            maps[panel - part.start], kicks[panel - part.start] = crossings[panel]
        nodes = batch.flow.respond(initial, forcing, kicks, maps)
        entries = np.concatenate((initial[:, None], nodes[:, :-1, -1]), axis=1)
        for panel, matrix in maps.items():
            entries[:, panel] = matrix @ entries[:, panel] + kicks[panel]
        here = (part.start <= panel_of) & (panel_of < part.stop)
        values = np.concatenate((entries[:, :, None], nodes), axis=2)[
            :, panel_of[here] - part.start
        ]
        result[:, here] = np.einsum("tn,stnq->stq", weights[here], values)
        initial = nodes[:, -1, -1]
        if part.stop > panel_of.max():
            break
    return result


def _crossings(path: Path, variation: Variation) -> dict[int, tuple[Array, Array]]:
    """For each panel that begins at a switch, the matrix and the kick that act there.

    The kick comes from a parameter in the switch's condition.
    """
    dynamics = path.problem.dynamics
    if not dynamics.switch_count:
        return {}
    sides = dynamics.sides(path.times[:, STAGES // 2], path.states[:, :, STAGES // 2])
    crossings = {}
    for last in np.flatnonzero((sides[:, 1:] != sides[:, :-1]).any(axis=0)):
        t, state = path.times[last, -1], path.states[:, last, -1]
        before, after = sides[:, last], sides[:, last + 1]
        crossing = Crossing.at(path.problem, t, state, before, after)
        by_quantities = variation.switches(t, state, before)[crossing.switch]
        crossings[int(last) + 1] = crossing.matrix, np.outer(crossing.effect, by_quantities)
    return crossings
