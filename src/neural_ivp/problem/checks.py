"""Faults that show only once the equations have numbers in them."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from neural_ivp._errors import InputError
from neural_ivp.expressions.graph import ZERO, Node, Variable, walk
from neural_ivp.expressions.matrices import inverse
from neural_ivp.expressions.substitution import evaluate
from neural_ivp.expressions.switches import jumps
from neural_ivp.problem.dynamics import Dynamics
from neural_ivp.problem.equations import Equations
from neural_ivp.problem.isolate import listing
from neural_ivp.problem.scales import Scales

# Past this condition number the accelerations have hardly a correct digit.
_SINGULAR = 1e14


def check_mass_matrix(key: str, equations: Equations, start: Mapping[Variable, float]) -> None:
    entries = iter(evaluate([entry for block in equations.blocks for entry in block.mass], start))
    for block in equations.blocks:
        mass = [float(next(entries)) for _ in block.mass]
        if mass == [0.0] or (len(mass) > 1 and _is_singular(mass)):
            raise InputError(
                f"{key}: the mass matrix is singular at the initial values, so "
                f"{listing(block.unknowns)} can't be solved for. Check for a zero mass or "
                "dependent equations; if the coordinates are singular there (as polar ones are at "
                "r = 0), start slightly away from that point."
            )


@np.errstate(all="ignore")
def _is_singular(entries: list[float]) -> bool:
    """Judge by the spectral radius of |M⁻¹||M|, which no scaling of rows or columns changes."""
    if not np.isfinite(entries).all():
        return False  # reported as a force that is not finite
    inverted = inverse(np.array(entries)).reshape(math.isqrt(len(entries)), -1)
    growth = np.abs(inverted) @ np.abs(entries).reshape(inverted.shape)
    return not np.isfinite(growth).all() or np.abs(np.linalg.eigvals(growth)).max() > _SINGULAR


def check_force(key: str, equations: Equations, force: NDArray) -> None:
    undefined = [
        q._replace(order=q.order + order)
        for q, order, f in zip(equations.state, equations.orders, force, strict=False)
        if not np.isfinite(f)
    ]
    if undefined:
        raise InputError(
            f"initial: the {key} give{'s' * (key == 'lagrangian')} no finite value for "
            f"{listing(undefined)} at the initial values. Look for a division by zero, an "
            "overflow, or the root or logarithm of a negative number, and start away from it."
        )


@np.errstate(all="ignore")
def check_continuity(
    dynamics: Dynamics, time: tuple[float, float], initial: tuple[float, ...], scales: Scales
) -> None:
    """Refuse a Lagrangian whose Euler–Lagrange equations would hold an impulse at a switch.

    That is so if a momentum jumps, or if L itself jumps at a switch that depends on the state.
    """
    equations = dynamics.equations
    if not any(map(jumps, walk([equations.lagrangian or ZERO, *equations.momenta]))):
        return
    dynamics = dynamics.for_few_calls()
    groups = _independent_groups(dynamics.switch_function.nodes)
    group = np.repeat(np.arange(groups.max() + 1), 6)
    chosen = groups[:, None] == group  # the switches that each point is to lie on
    timed = (chosen & dynamics.timed[:, None]).any(axis=0)
    sizes = np.array([time[1] - time[0], *scales.state])[:, None]
    points = sizes * np.random.default_rng(0).uniform(-0.5, 0.5, (len(sizes), len(group)))
    points += np.array([sum(time) / 2, *initial])[:, None]
    points, normal = _move_onto_switches(dynamics, chosen, points, sizes)

    def values(shift: float) -> NDArray:
        z = points + shift * normal
        lagrangian = np.where(timed, 0, dynamics.lagrangian(z[0], z[1:]))
        return np.vstack([lagrangian, dynamics.momenta(z[0], z[1:])])

    # As the gap closes the difference shrinks across a kink, grows at a pole, and stays at a jump.
    above = values(1e-10)
    narrow, wide = np.abs(above - values(-1e-10)), np.abs(values(1e-6) - values(-1e-6))
    rounding = 1e-11 * np.fmax(np.abs(above), np.abs(values(0.1)))
    inside = (time[0] < points[0]) & (points[0] < time[1])
    jumped = inside & (narrow > rounding) & (np.abs(narrow - wide) < wide / 10)
    if jumped.any():
        raise InputError(
            f"lagrangian: {'its value' if jumped[0].any() else 'a momentum'} jumps at a where, abs "
            "or the like, which means an impulse and no equation of motion. Make the pieces meet, "
            "smooth the step with tanh, or give equations."
        )


def _independent_groups(arguments: Sequence[Node]) -> NDArray:
    """Number the switches such that those with one number share no variable.

    One point then tests them all, so a chain of many contacts needs only a few points.
    """
    taken: dict[Variable, set[int]] = {}
    timed: dict[int, bool] = {}
    groups = []
    for g in arguments:
        used = [taken.setdefault(v, set()) for v in g.symbols if v.kind != "parameter"]
        group = next(
            n
            for n in itertools.count()
            if not any(n in each for each in used)
            and timed.setdefault(n, g.order < 0) == (g.order < 0)
        )
        for each in used:
            each.add(group)
        groups.append(group)
    return np.array(groups)


def _move_onto_switches(
    dynamics: Dynamics, chosen: NDArray, points: NDArray, sizes: NDArray
) -> tuple[NDArray, NDArray]:
    """Newton's method from each point (t, y) to its switches' nearest breakpoints.

    Also returns the sum of their normals there.
    """
    for _ in range(20):
        t, y = points[0], points[1:]
        g, (lower, upper) = dynamics.switches(t, y), dynamics.bounds(dynamics.branches(t, y))
        rows, columns, gradient = dynamics.switch_function.sparse_gradients(t, y)
        gradient, squares = gradient * sizes[columns], np.zeros_like(g)
        np.add.at(squares, rows, gradient**2)
        slope = np.sqrt(squares)
        distance = (g - np.where(g - lower < upper - g, lower, upper)) / slope
        usable = chosen & np.isfinite(distance + slope)
        distance = np.where(usable, distance, 0.0)
        parts = np.where(usable[rows], sizes[columns] * gradient / slope[rows], 0.0)
        normal, points = np.zeros_like(points), points.copy()
        np.add.at(normal, columns, parts)
        np.subtract.at(points, columns, distance[rows] * parts)
        if not (np.abs(distance) > 1e-13).any():
            break
    return points, normal
