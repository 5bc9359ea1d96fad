"""Regular singular starts, such as y'/r at r = 0: the force has no value there, but a limit."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from neural_ivp._arrays import Array, Mask
from neural_ivp._errors import InputError
from neural_ivp.problem.dynamics import Dynamics
from neural_ivp.problem.layout import Layout

_LARGEST = 600  # components of the state, since the search is dense
_SETTLING = 5  # how many of the shortest steps must each change the force by less than the last


class Limit(NamedTuple):
    """Three signed steps, each 4 times the last, and the force there: all but its limit."""

    steps: tuple[float, ...]
    forces: tuple[tuple[float, ...], ...]


def taylor_step(orders: Sequence[int], state: Array, force: Array, h: float | Array) -> Array:
    """The state after a time h under a constant force. Further axes broadcast against h."""
    m, second = len(orders), np.flatnonzero(np.array(orders) == 2)
    positions = state[:m] + h * force
    positions[second] = state[second] + h * (state[m:] + h / 2 * force[second])
    return np.concatenate([positions, state[m:] + h * force[second]])


@np.errstate(all="ignore")
def find_limit(
    dynamics: Dynamics, orders: Sequence[int], t: float, state: Array, reach: float
) -> Limit | None:
    """Solve a = f(t + h, Taylor step under a) for ever shorter steps h, and see whether a settles.

    `reach` is the signed length of the run. Returns None if there is no finite limit.
    """
    if len(state) > _LARGEST:
        return None
    shortest = max(abs(reach) * 4.0**-22, 1e-11 * abs(t))
    steps = (t + np.sign(reach) * shortest * 4.0 ** np.arange(18, -1, -1)) - t
    force, rows = np.zeros(len(orders)), []
    for h in steps[np.abs(steps) < abs(reach)]:
        force, jacobian = _implicit_force(dynamics, orders, t, state, np.nan_to_num(force), h)
        noise = 16 * dynamics.rounding(t + h, taylor_step(orders, state, force, h))
        rows.append((h, force, noise + 1e-13 * np.abs(force), jacobian))
    if len(rows) < _SETTLING + 2:
        return None
    lengths, forces, noises, jacobians = map(np.array, zip(*rows, strict=True))
    changes = np.abs(np.diff(forces, axis=0))
    settling = changes[1:] <= 0.9 * changes[:-1] + noises[2:]
    if not (settling[-_SETTLING:].all() and np.isfinite(forces[-_SETTLING:]).all()):
        return None
    # The shortest steps may be lost in rounding.
    errors = np.nan_to_num(changes + noises[1:], nan=np.inf)[1:]
    best = 2 + int((errors / (errors.min(axis=0) + 1e-300)).max(axis=1).argmin())
    near, far = (Layout(orders).rate(np.eye(len(state)), jacobians[k]) for k in (best, best - 2))
    _check_unique(lengths[best] * near, (np.abs(near) <= 2 * np.abs(far)).all(axis=1))
    kept = [best, best - 1, best - 2]
    return Limit(tuple(lengths[kept].tolist()), tuple(map(tuple, forces[kept].tolist())))


def through_the_start(
    function: Callable[..., Array], orders: Sequence[int], t0: float, state: Array, limit: Limit
) -> Callable[..., Array]:
    """The function, with its limit at the start in place of 0/0, if it has one."""
    steps, forces = np.array(limit.steps), np.array(limit.forces)
    # The last point has a slightly different force. It shows a limit that these steps can't find,
    # such as that of m/r^3 where m' = r^2.
    h, forces = np.append(steps, steps[0]), np.vstack([forces, (7 * forces[0] - forces[1]) / 6])
    nearby = taylor_step(orders, state[:, None], forces.T, h)

    @np.errstate(all="ignore")
    def mended(t: Array, y: Array) -> Array:
        values = function(t, y)
        missing = ~np.isfinite(values) & (np.asarray(t) == t0)
        if not missing.any():
            return values
        near, middle, far, other = function(t0 + h, nearby).T
        change = np.maximum(np.abs(near - middle), np.abs(near - other))
        settles = change <= 0.9 * np.abs(middle - far) + 1e-6 * np.abs(near)
        limits = np.where(settles, (4 * near - middle) / 3, np.nan)
        return np.where(missing, limits.reshape(-1, *[1] * (values.ndim - 1)), values)

    return mended


def _implicit_force(
    dynamics: Dynamics, orders: Sequence[int], t: float, state: Array, force: Array, h: float
) -> tuple[Array, Array]:
    """Newton's method from `force`. Also returns ∂f/∂y."""
    identity = np.eye(len(orders))
    by_force = taylor_step(orders, np.zeros((len(state), 1)), identity, h)
    for _ in range(8):
        value, jacobian = dynamics.linearise(t + h, taylor_step(orders, state, force, h))
        jacobian = np.nan_to_num(jacobian, posinf=0.0, neginf=0.0)
        try:
            step = np.linalg.solve(identity - jacobian @ by_force, value - force)
        except np.linalg.LinAlgError:
            step = value - force
        force = force + step
        if not (np.abs(step) > 1e-14 * np.abs(force)).any():
            break
    return force, jacobian


def _check_unique(growth: Array, regular: Mask) -> None:
    """Near the start, disturbances of the state go as powers of time: `growth`'s eigenvalues.

    A component with a `regular` rate, as a position has, takes one power more than those that
    drive it. A positive power leaves the initial values alone.
    """
    growth = growth - np.diag(regular)
    if not np.isfinite(growth).all() or np.linalg.eigvals(growth).real.max() > 0.01:
        raise InputError(
            "initial: the equations are singular at the start, and many solutions share these "
            "initial values. Divide the leading power out of the solution, as in y = t^2*u, or "
            "start slightly later."
        )
