"""A solution as named columns: what `Solution.sample`, solution.csv and events.csv hold."""

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.analysis.firings import Firings
from neural_ivp.analysis.result import Result
from neural_ivp.config.settings import Settings
from neural_ivp.expressions.syntax import dotted
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem
from neural_ivp.problem.layout import Layout

Columns = dict[str, np.ndarray]

DEFAULT_ROWS = 1001  # of `samples`
_LARGE, _FEW_ROWS = 2000, 101  # with more coordinates, the default would write hundreds of MB


def row_times(problem: Problem, trajectory: Trajectory, settings: Settings | None) -> Array:
    """The times that `samples` asks for on the solved interval, in the direction of the run."""
    low, high = trajectory.time
    if settings and settings.sample_times is not None:
        times = np.array(settings.sample_times)
        return times[(low <= times) & (times <= high)]
    count = settings.samples if settings else DEFAULT_ROWS
    if count == DEFAULT_ROWS and problem.visible > _LARGE:
        count = _FEW_ROWS
    start, end = (high, low) if problem.backwards else (low, high)
    if not (settings and settings.log_samples):
        return np.linspace(start, end, count)
    # Geometric in the time since the start, from well within the first window.
    first = np.diff(trajectory.edges)[-1 if problem.backwards else 0]
    least = max(min(first / 100, (high - low) / 1000), 4 * np.spacing(abs(start)))
    since = np.geomspace(min(least, high - low), high - low, count - 1)[:-1]
    return np.concatenate(([start], start + np.sign(end - start) * since, [end]))


@np.errstate(all="ignore")
def columns(problem: Problem, trajectory: Trajectory, result: Result, times: Array) -> Columns:
    """Time, positions, velocities and outputs; then any spread, and any marks of trust."""
    jets = trajectory(times)
    jets[0] = trajectory.positions(times)  # to the last bit what a call of the solution gives
    table = _named(problem, times, states_of(problem, jets), jets[1], trajectory.branches_at(times))
    if trajectory.networks.architecture.members > 1:
        # No name in a problem can hold a slash.
        names = (f"spread/{name}" for name in problem.coordinates[: problem.visible])
        table |= zip(names, trajectory.spread(times), strict=False)
    return table | _trust(table, trajectory, result, times)


def event_columns(
    problem: Problem, trajectory: Trajectory, result: Result, firings: Firings
) -> Columns:
    """A row for each firing, with the values just before it. The events' names are not included."""
    _, times, states, velocities = firings
    table = _named(problem, times, states, velocities, trajectory.branches_at(times, True))
    return table | _trust(table, trajectory, result, times)


def states_of(problem: Problem, jets: Array) -> Array:
    """`Layout.state`, also at no times at all."""
    layout = Layout(problem.orders)
    return jets[layout.derivative, layout.coordinate]


def _named(
    problem: Problem, times: Array, states: Array, velocities: Array, solved: Array | None
) -> Columns:
    names = problem.coordinates[: problem.visible]
    table: Columns = {problem.variable: times}
    table |= zip(names, states, strict=False)
    table |= zip((dotted(name, 1) for name in names), velocities, strict=False)
    if problem.outputs:
        table |= zip(
            problem.outputs, problem.output_values(times, states, solved=solved), strict=True
        )
    return table


def _trust(table: Columns, trajectory: Trajectory, result: Result, times: Array) -> Columns:
    """A column of 1 and 0, unless the whole solution is within tolerance."""
    low, high = result.valid_from, result.valid_until
    if low is None or high is None:
        low = high = 0.0
    if result.status == "converged" and low <= trajectory.time[0] and trajectory.time[1] <= high:
        return {}
    name = "within_tolerance"
    while name in table:
        name += "_"
    return {name: ((low <= times) & (times <= high) & (low < high)).astype(int)}
