"""A batch as named columns: what members.csv, events.csv and curves.csv hold."""

from collections.abc import Collection

import numpy as np

from neural_ivp._arrays import Array, Indices
from neural_ivp.batches.members import Members
from neural_ivp.expressions.syntax import dotted
from neural_ivp.problem.layout import Layout
from neural_ivp.problem.quantities import find_quantities
from neural_ivp.solution.columns import Columns


def member_columns(members: Members) -> Columns:
    """A row for each member: its values, its verdict, and where it ends.

    If an initial value is varied, the last state's titles begin with `final/`.
    """
    problem, count = members.problem, len(members)
    last, quantities = last_values(members), problem.quantities
    if any(q.component is not None for q in find_quantities([*members.family.values], quantities)):
        plain = (problem.variable, *problem.outputs)
        last = {name if name in plain else f"final/{name}": v for name, v in last.items()}
    causes = {member: result.cause for member, result in members.results.items()}
    verdict = {
        "status": np.where(members.converged, "converged", "not_converged"),
        "cause": np.array([causes.get(member) or "" for member in range(count)]),
        "error_estimate": members.errors,
        "valid_until": members.valid[:, 1],
    }
    if members.only_local.any():
        verdict["verdict"] = np.where(members.only_local, "local", "global")
    if problem.initial_time > problem.time[0]:
        verdict["valid_from"] = members.valid[:, 0]
    if any(event.stop for event in problem.events):
        verdict["stopped_by"] = np.array([members.stopped_by.get(i, "") for i in range(count)])
    taken = members.family.values | last
    first = _beside({"member": np.arange(count)}, taken)
    return first | members.family.values | _beside(verdict, taken) | last


def last_values(members: Members) -> Columns:
    """The time, the state and the outputs at the end of each member's run."""
    times = members.extents[:, [0 if members.problem.backwards else 1]]
    return {name: values[:, 0] for name, values in sampled(members, times).items()}


def sampled(members: Members, times: Array) -> Columns:
    """The same at `times`, each as (members, times)."""
    jets = members.evaluate(times, derivatives=True)
    states = Layout(members.problem.orders).state(jets)
    times = np.broadcast_to(times, states.shape[1:])
    return _named(members, np.arange(len(members)), times, states, jets[1])


def curve_columns(members: Members, some: Indices, times: Array) -> Columns:
    """A row for each of `some` members at each of the `times` that it covers."""
    (low, high), table = members.extents[some].T[..., None], sampled(members.select(some), times)
    covered = (low <= times) & (times <= high)
    table = {name: values[covered] for name, values in table.items()}
    return _with_owners(members, some[np.nonzero(covered)[0]], table, {})


def event_columns(members: Members) -> Columns:
    """A row for each firing, with the values just before it."""
    owners, (events, *point) = members.firings
    times, states, velocities = (each[..., None] for each in point)
    table = _named(members, owners, times, states, velocities, arriving=True)
    names = np.array([event.name for event in members.problem.events])[events]
    return _with_owners(members, owners, {k: v[:, 0] for k, v in table.items()}, {"event": names})


@np.errstate(all="ignore")
def _named(
    members: Members,
    owners: Indices,
    times: Array,
    states: Array,
    velocities: Array,
    arriving: bool = False,
) -> Columns:
    """The arrays end in the axes (owners, points)."""
    problem = members.problem
    names = problem.coordinates[: problem.visible]
    table: Columns = {problem.variable: times}
    table |= zip(names, states, strict=False)
    table |= zip((dotted(name, 1) for name in names), velocities, strict=False)
    if problem.outputs:
        dynamics, solved = members.family.dynamics.take(owners), None
        if dynamics.can_slide.any() and len(owners):
            rows = zip(owners.tolist(), times, strict=True)
            solved = np.stack([members.branches_at(*row, arriving) for row in rows], axis=1)
        outputs = problem.output_values(times, states, dynamics, solved)
        table |= zip(problem.outputs, np.where(np.isnan(states[0]), np.nan, outputs), strict=True)
    return table


def _with_owners(members: Members, owners: Indices, table: Columns, labels: Columns) -> Columns:
    """Add whose each row is, and a column of 1 and 0 unless all rows are within tolerance."""
    times, (low, high) = table[members.problem.variable], members.valid[owners].T
    whole = members.converged & ~members.only_local
    trust = {}
    if not whole.all():
        within = whole[owners] | ((low <= times) & (times <= high) & (low < high))
        trust = {"within_tolerance": within.astype(int)}
    return _beside({"member": owners} | labels, table) | table | _beside(trust, table)


def _beside(ours: Columns, taken: Collection[str]) -> Columns:
    """Our own titles give way to the user's names, by trailing underscores."""

    def free(name: str) -> str:
        return free(f"{name}_") if name in taken else name

    return {free(name): values for name, values in ours.items()}
