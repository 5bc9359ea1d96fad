"""Starts and resets that satisfy a problem's constraints and algebraic equations."""

from collections.abc import Sequence

import numpy as np

from neural_ivp import _limits as limits
from neural_ivp._arrays import Array
from neural_ivp._errors import InputError
from neural_ivp.expressions.graph import Variable, walk
from neural_ivp.expressions.switches import switch_of
from neural_ivp.expressions.syntax import primed, suffixed
from neural_ivp.problem.dynamics import Dynamics
from neural_ivp.problem.equations import Equations
from neural_ivp.problem.isolate import listing
from neural_ivp.problem.model import Model
from neural_ivp.problem.reduction import Stage

# How far off its constraints a start may be, relative to its size: ten written digits.
_SLACK = 1e-10


class _Surface:
    """Where one stage's invariants vanish."""

    def __init__(self, dynamics: Dynamics, equations: Equations, stage: Stage, t: float) -> None:
        if len(stage.invariants) > limits.INVARIANTS:
            raise InputError(
                f"{stage.invariants[0].origin} is one of over {limits.INVARIANTS} constraints on "
                "the start. Solve some of them, and define the results under let."
            )
        self.function = dynamics.function(tuple(each.node for each in stage.invariants))
        self.guesses = [equations.index[variable] for variable in stage.guesses]
        self.movable = [equations.index[variable] for variable in stage.movable]
        self._t = t
        self._uses = np.array(
            [[q in each.node.symbols for q in stage.movable] for each in stage.invariants]
        )

    def linearise(self, y: Array) -> tuple[Array, Array]:
        return self.function(self._t, y), self.function.gradients(self._t, y)[1]

    def broken(self, y: Array, typical: Array) -> Array:
        """Which invariants are further from zero than the slack allows."""
        values, jacobian = self.linearise(y)
        sizes = (self._uses * np.fmax(np.abs(y), np.abs(typical))[self.movable]).max(
            axis=1, initial=0
        )
        slopes = np.abs(jacobian[:, self.movable]).max(axis=1, initial=0)
        return ~(np.abs(values) <= np.nan_to_num(_SLACK * slopes * sizes, posinf=0.0))

    def project(self, y: Array, moving: list[int]) -> Array:
        """Damped Gauss–Newton, with the shortest steps."""
        for _ in range(200 if moving else 0):
            values, jacobian = self.linearise(y)
            if not (values.any() and np.isfinite(values).all() and np.isfinite(jacobian).all()):
                break
            slopes = np.abs(jacobian[:, moving]).max(axis=1)
            weights = 1 / np.where(slopes > 1e-300, slopes, np.inf)
            step = np.linalg.lstsq(weights[:, None] * jacobian[:, moving], -weights * values)[0]
            trials = np.repeat(y[:, None], 40, axis=1)
            trials[moving] += step[:, None] * 0.5 ** np.arange(40)
            defects = np.linalg.norm(weights[:, None] * self.function(self._t, trials), axis=0)
            better = defects < (1 - 1e-9) * np.linalg.norm(weights * values)
            if not better.any():
                break
            y = trials[:, better.argmax()]
        return y

    def nearest(self, target: Array) -> Array:
        """Project, then slide along the surface towards the target."""
        y = self.project(target, self.movable)
        if self.broken(y, target).any():  # the target may be a centre, with no way downhill
            nudged = target.copy()
            nudged[self.movable] += 1e-3 * self._uses.any(axis=0)
            y = self.project(nudged, self.movable)
        share = 1.0
        for _ in range(60):
            normals, back = self.linearise(y)[1][:, self.movable], (target - y)[self.movable]
            if not np.isfinite(normals).all() or share < 1e-3:
                break
            trial = y.copy()
            trial[self.movable] += share * (back - np.linalg.lstsq(normals, normals @ back)[0])
            trial = self.project(trial, self.movable)
            closer = np.linalg.norm(trial - target) < (1 - 1e-14) * np.linalg.norm(y - target)
            y, share = (trial, share) if closer else (y, share / 4)
        return y


@np.errstate(all="ignore")
def consistent_start(dynamics: Dynamics, equations: Equations, t: float, given: Array) -> Array:
    """Solve for the algebraic coordinates. Refuse other values that break a constraint."""
    y, fault = given, None
    for stage in equations.stages:
        surface = _Surface(dynamics, equations, stage, t)
        y = surface.project(y, surface.guesses)
        if (broken := surface.broken(y, given)).any():
            node, origin = stage.invariants[broken.argmax()]
            if guesses := [q for q in stage.guesses if q in node.symbols]:
                raise InputError(
                    f"{origin} has no solution for {listing(guesses)} near the guess under "
                    "initial. Give a better guess, or check that the other initial values leave "
                    "it a root."
                )
            fault, y = fault or origin, surface.nearest(y)
            if surface.broken(y, given).any():
                raise InputError(
                    f"{origin} has no solution near the initial values. Check it, and give better "
                    f"values for {listing(stage.movable)}."
                )
        y = surface.project(y, surface.movable)
    if fault:
        raise InputError(
            f"{fault} is broken by the initial values, or by their rates. The nearest that keep it "
            f"are {_changes(equations, given, y)}."
        )
    return with_explicit(dynamics, equations, t, y)


def with_explicit(dynamics: Dynamics, equations: Equations, t: float, y: Array) -> Array:
    """The state (d, *batch), with the algebraic coordinates that are formulas of the rest."""
    if equations.explicit:
        y = y.copy()
        rows = [equations.index[variable] for variable in equations.explicit]
        y[rows] = dynamics.function(tuple(equations.explicit.values()))(t, y)
    return y


def consistent_rates(
    dynamics: Dynamics,
    equations: Equations,
    start: tuple[float, Array],
    rates: tuple[Array, Array],
    parameters: dict[int, str],
    names: Sequence[str],
) -> Array:
    """Complete the derivatives of a start, so that it keeps satisfying the constraints.

    Args:
        start: The time and the state.
        rates: Their derivatives by some quantities, (quantities,) and (state, quantities).
        parameters: The columns that are parameters, with the names of those.
        names: Of all the quantities, for messages.
    """
    (t, y), (delay, moves) = start, rates

    def linearised(nodes: tuple) -> tuple[Array, Array, Array]:
        """The nodes' derivatives, the size of the terms in those, and the gradient."""
        function = dynamics.function(nodes)
        by_time, by_state = function.gradients(t, y)
        direct = np.outer(by_time, delay)
        direct[:, list(parameters)] += function.by_parameters(t, y, list(parameters.values()))
        size = np.abs(by_state).max(axis=1, keepdims=True) * np.abs(moves).max(axis=0)
        return direct + by_state @ moves, np.abs(direct) + size, by_state

    for stage in equations.stages:
        change, size, by_state = linearised(tuple(each.node for each in stage.invariants))
        if guesses := [equations.index[variable] for variable in stage.guesses]:
            moves[guesses] += (step := np.linalg.lstsq(by_state[:, guesses], -change)[0])
            change += by_state[:, guesses] @ step
        for row, column in np.argwhere(np.abs(change) > 1e-8 * size)[:1]:
            raise InputError(
                f"{stage.invariants[row].origin} would be broken by a change of {names[column]} "
                "alone. Write the initial values as formulas of parameters that keep it, such as "
                "an angle, and use those."
            )
    if equations.explicit:
        rows = [equations.index[variable] for variable in equations.explicit]
        moves[rows] = linearised(tuple(equations.explicit.values()))[0]
    return moves


@np.errstate(all="ignore")
def check_resets(
    model: Model, dynamics: Dynamics, equations: Equations, t: float, start: Array, sizes: Array
) -> None:
    """Refuse a reset that takes scattered states on the constraints off them."""
    surfaces = [_Surface(dynamics, equations, stage, t) for stage in equations.stages]
    held = {q for stage in equations.stages for each in stage.invariants for q in each.node.symbols}
    for event, reaction in zip(model.events, equations.reactions, strict=True):
        if not (touched := [q for q in reaction.changes if q in held]):
            continue
        reset = dynamics.function(reaction.state)
        # Samples could miss a branch of the new values.
        kept = [False] if any(map(switch_of, walk(reaction.changes[q] for q in touched))) else []
        for scatter in np.random.default_rng(0).uniform(-0.3, 0.3, (6, len(start))):
            y = start + sizes * scatter
            for surface in surfaces:
                y = surface.project(y, surface.movable)
            if not any(surface.broken(y, y).any() for surface in surfaces):
                kept.append(not any(surface.broken(reset(t, y), y).any() for surface in surfaces))
        if not (kept and all(kept)):
            raise InputError(
                f"{event.key}.set: the new {listing(touched)} may break the constraints. Give "
                "values that keep them wherever the event fires, such as all velocities times one "
                "factor; or use coordinates that need no constraint."
            )


def _changes(equations: Equations, given: Array, nearest: Array) -> str:
    split = {q.name for q in equations.state if q.imaginary}

    def label(q: Variable) -> str:
        return primed(
            suffixed(q.name, "_im" if q.imaginary else "_re" * (q.name in split)), q.order
        )

    moved = np.flatnonzero(np.abs(nearest - given) > 1e-14 * np.abs(nearest))
    listed = [f"{label(equations.state[i])}: {nearest[i]:.15g}" for i in moved[:24]]
    return ", ".join(listed + ["…"] * (len(moved) > 24))
