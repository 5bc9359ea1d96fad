"""Tell which coordinates are alike, which are bodies' positions, and which are angles."""

import re
from collections import defaultdict

import numpy as np

from neural_ivp.drawing.curves import Curves
from neural_ivp.problem import Problem

_ELEMENT = re.compile(r"(.+?)_?((?:\[\d+\])+|\d+)")
_COMPONENT = re.compile(r"(.*?)_?[xyz]")
_ANGLES = ("theta", "phi", "psi", "angle", "θ", "φ", "ϕ", "ψ")


def families(problem: Problem) -> dict[str, list[int]]:
    """The user's coordinates, by index, under the name that they share: q for q[3] and for q3."""
    found = defaultdict(list)
    for index, name in enumerate(problem.coordinates[: problem.visible]):
        element = _ELEMENT.fullmatch(name)
        found[element[1] if element else name].append(index)
    return dict(found)


def like_coordinates(problem: Problem) -> list[tuple[list[int], bool]]:
    """Sets of coordinates that seem to have one unit, and for each whether that is certain.

    It is for the parts of a complex number and for positions in space. Numbered coordinates such
    as y1 and y2 may be anything.
    """
    groups: dict[tuple[str, int], list[int]] = defaultdict(list)
    certain = {}
    for stem, members in families(problem).items():
        order, vector = problem.orders[members[0]], _COMPONENT.fullmatch(stem)
        is_part = stem.endswith(("_re", "_im"))
        key = stem[:-3] if is_part else f"{vector[1]}·" if vector else stem, order
        groups[key] += members
        certain[key] = is_part or (order == 2 and (bool(vector) or stem in problem.arrays))
    return [(members, certain[key]) for key, members in groups.items()]


def bodies(problem: Problem) -> np.ndarray | None:
    """The indices of bodies' positions, (bodies, 2 or 3): an array so shaped, or x1, y1, x2, ..."""
    for shape, indices in problem.arrays.values():
        if len(shape) == 2 and shape[0] > 1 and shape[1] in (2, 3):
            return np.reshape(indices, shape)
    named = families(problem)
    axes = [named[axis] for axis in "xyz" if axis in named]
    if "x" in named and "y" in named and len(axes[0]) > 1:
        moving = all(problem.orders[i] == 2 for axis in axes for i in axis)
        if moving and len({len(axis) for axis in axes}) == 1:
            return np.transpose(axes)
    return None


def is_winding_angle(curves: Curves, index: int) -> bool:
    """Whether a coordinate goes round: it spans over 2π, and adding 2π leaves the force alone."""
    if not np.ptp(curves.jets[0, index]) > 2 * np.pi:
        return False
    some = slice(None, None, max(1, len(curves.times) // 20))
    times, states = curves.times[some], curves.states[:, some]

    def is_period(shift: float) -> bool:
        moved = states + shift * (np.arange(len(states)) == index)[:, None]
        before, after = (curves.problem.dynamics.force(times, y) for y in (states, moved))
        return bool((np.abs(after - before) <= 1e-8 * np.abs(before).max(axis=1)[:, None]).all())

    # A force that ignores the coordinate, as in free fall, leaves only its name to go by.
    named = curves.names[index].lower().startswith(_ANGLES)
    return is_period(2 * np.pi) and (named or not is_period(1.0))


def wrapped(angles: np.ndarray) -> np.ndarray:
    return (angles + np.pi) % (2 * np.pi) - np.pi
