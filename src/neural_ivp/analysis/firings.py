"""When a problem's events fired along a trajectory, and the state just before each."""

from typing import NamedTuple

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem
from neural_ivp.problem.layout import Layout


class Firings(NamedTuple):
    """The last axis of each array runs over the firings."""

    events: np.ndarray  # indices into the problem's events
    times: Array
    states: Array
    velocities: Array  # of every coordinate, also one of first order


def event_times(problem: Problem, trajectory: Trajectory) -> dict[str, Array]:
    """When each of the problem's events fired, in the direction of the run."""
    times: list[list[float]] = [[] for _ in problem.events]
    for mark in trajectory.marks[:: -1 if problem.backwards else 1]:
        for index in mark.events:
            times[index].append(trajectory.edges[mark.place])
    return {event.name: np.array(t) for event, t in zip(problem.events, times, strict=True)}


@np.errstate(all="ignore")
def before_events(problem: Problem, trajectory: Trajectory) -> Firings:
    """Every firing, in the direction of the run. Of several at one time, each follows the last."""
    layout, edges = Layout(problem.orders), trajectory.edges
    marks = [mark for mark in trajectory.marks if mark.events][:: -1 if problem.backwards else 1]
    indices = [index for mark in marks for index in mark.events]
    times = np.array([edges[mark.place] for mark in marks for _ in mark.events])
    states = np.empty((len(problem.initial), len(indices)))
    velocities = np.empty((len(problem.orders), len(indices)))
    if not marks:
        return Firings(np.array(indices, int), times, states, velocities)
    # The run reaches an edge through the window on the side of the initial time.
    later = np.array([edges[mark.place] > problem.initial_time for mark in marks])
    windows = np.minimum(np.array([mark.place for mark in marks]) - later, len(edges) - 2)
    ends = trajectory.sample(np.array([0.0, 1.0]), windows)
    jets = np.where(later, ends[..., 1], ends[..., 0])
    row = 0
    for number, mark in enumerate(marks):
        t, state, velocity = edges[mark.place], layout.state(jets[..., number]), jets[1, :, number]
        is_on_networks = t != problem.initial_time
        state = state if is_on_networks else np.array(problem.initial)
        for index in mark.events:
            if not is_on_networks:
                velocity = layout.rate(state, problem.dynamics.force(t, state))[: len(velocity)]
            states[:, row], velocities[:, row], row = state, velocity, row + 1
            if problem.events[index].resets and len(mark.events) > 1:
                state, is_on_networks = problem.reset(index)(t, state), False
    return Firings(np.array(indices, int), times, states, velocities)
