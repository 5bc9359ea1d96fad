"""Sort the windows that a march accepted into each member's trajectory."""

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.networks.bundle import Bundle
from neural_ivp.networks.trajectory import Edge
from neural_ivp.problem import Dynamics, Problem
from neural_ivp.problem.layout import Layout
from neural_ivp.solvers.windows.basis import SPAN, Basis
from neural_ivp.solvers.windows.front import Front


def assemble(
    fronts: list[Front], basis: Basis, problem: Problem, origin: float, dynamics: Dynamics
) -> Bundle:
    """`fronts` are the forward one and the backward one."""
    forward, backward = fronts
    start, count = problem.initial_time - origin, len(forward.time)
    log = [*forward.log, *backward.log]
    if len(empty := np.flatnonzero(forward.windows + backward.windows == 0)):
        front = forward if forward.end != start else backward
        layers = np.zeros((len(empty), len(problem.orders), basis.networks.architecture.width + 1))
        layers[..., -1] = front.state[: len(problem.orders), empty].T
        reach = min(abs(front.end - start), 1e3 * problem.natural_scales.time)
        length = max(1e-6 * reach, 4 * np.spacing(abs(start)))
        ends = np.full(len(empty), start + front.direction * length)
        log.append((empty, ends, layers, front.branches[:, empty].T))
    members, ends, layers, branches = (np.concatenate(column) for column in zip(*log, strict=True))
    order = np.lexsort((ends, members))
    members, reached = members[order], ends[order]
    # Each window runs from the end of its neighbour towards the initial time, or from that time.
    ahead, alone = reached > start, np.diff(members, prepend=-1, append=count) != 0
    before = np.where(alone[:-1], start, np.maximum(np.roll(reached, 1), start))
    after = np.where(alone[1:], start, np.minimum(np.roll(reached, -1), start))
    marks: dict[int, list[Edge]] = {}
    landings: dict[int, dict[int, Array]] = {}
    for front in (backward, forward):
        for member, instants in front.instants.items():
            last = instants[-1]
            resets = any(problem.events[index].resets for index in last["events"])
            if resets and 0 < last["place"] == front.windows[member]:
                place = int(backward.windows[member]) + front.direction * last["place"]
                landings.setdefault(member, {})[place] = _jet(problem, dynamics, front, member)
            marks.setdefault(member, []).extend(
                Edge(
                    int(backward.windows[member]) + front.direction * each["place"],
                    "event" if each["events"] else "switch",
                    tuple(each["switches"]),
                    tuple(each["events"]),
                )
                for each in instants[:: front.direction]
                if each["place"] or each["events"]
            )
    return Bundle(
        networks=basis.networks,
        span=SPAN,
        time=problem.time,
        first=np.searchsorted(members, np.arange(count + 1)),
        starts=np.where(ahead, before, reached),
        ends=np.where(ahead, reached, after),
        layers=layers[order],
        branches=branches[order],
        marks={member: tuple(edges) for member, edges in marks.items() if edges},
        misses=backward.misses | forward.misses,
        stopped_by=backward.stopped_by | forward.stopped_by,
        origin=origin,
        start=start,
        landings=landings,
    )


def _jet(problem: Problem, dynamics: Dynamics, front: Front, member: int) -> Array:
    """Where the member stands, with the rates that the equations give there."""
    layout, state = Layout(problem.orders), front.state[:, [member], None]
    force = dynamics.take([member]).force(front.time[member], state)
    rate = layout.rate(state, force)[:, 0, 0]
    acceleration = np.where(layout.orders == 2, force[:, 0, 0], 0.0)
    return np.array([state[layout.every, 0, 0], rate[layout.every], acceleration])
