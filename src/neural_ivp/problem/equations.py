"""Equations of motion, of first and second order in real coordinates, from a problem's formulas."""

import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from neural_ivp import _limits as limits
from neural_ivp._errors import InputError
from neural_ivp.expressions.calculus import time_derivatives
from neural_ivp.expressions.formulas import Scope
from neural_ivp.expressions.graph import Node, Variable, symbol, symbols_of, walk
from neural_ivp.expressions.syntax import dotted, primed, stem, suffixed
from neural_ivp.problem.events import Reaction, read_reactions
from neural_ivp.problem.isolate import Block, Residual, listing
from neural_ivp.problem.mechanics import read_hamiltonian, read_lagrangian
from neural_ivp.problem.model import Model
from neural_ivp.problem.motion import Motion
from neural_ivp.problem.outputs import read_outputs
from neural_ivp.problem.primes import primed_in
from neural_ivp.problem.reduction import RATE, Stage, raised, reduce_index
from neural_ivp.problem.residuals import Stated, highest_orders, read_equations
from neural_ivp.problem.smoothness import Differentiated, in_doubt, may_jump

__all__ = ["Equations", "Model", "derive"]


@dataclass(frozen=True, eq=False)
class Equations:
    """The result of a derivation. Its expressions depend on t, the state and the parameters.

    Attributes:
        residuals: The equations as they were stated, before they were solved.
        stages: What the state must satisfy, if there are constraints.
        algebraic: The coordinates that have no derivative in the equations.
        explicit: The value of each of those that is a formula of the rest of the state.
        differentiated: What must be continuous for the equations to hold, yet has a step in it.
        reactions: For each event, its trigger and its new state.
        outputs: Each extra column, by its title.
    """

    coordinates: tuple[str, ...]
    visible: int
    orders: tuple[int, ...]
    state: tuple[Variable, ...]
    force: tuple[Node, ...]
    blocks: tuple[Block, ...]
    scope: Scope
    motion: Motion
    residuals: tuple[Residual, ...]
    stages: tuple[Stage, ...]
    algebraic: frozenset[str]
    explicit: Mapping[Variable, Node]
    lagrangian: Node | None = None
    energy: Node | None = None
    momenta: tuple[Node, ...] = ()
    differentiated: tuple[Differentiated, ...] = ()
    reactions: tuple[Reaction, ...] = ()
    outputs: Mapping[str, Node] = field(default_factory=dict)

    @functools.cached_property
    def conditions(self) -> tuple[Node, ...]:
        return tuple(reaction.trigger.condition for reaction in self.reactions)

    @property
    def is_constrained(self) -> bool:
        return bool(self.stages or self.algebraic)

    @functools.cached_property
    def index(self) -> dict[Variable, int]:
        """Where each component is in the state."""
        return {variable: i for i, variable in enumerate(self.state)}


@functools.lru_cache(maxsize=64)
def derive(model: Model) -> Equations:
    if model.lagrangian:
        stated = read_lagrangian(model, model.lagrangian)
    elif model.hamiltonian:
        stated = read_hamiltonian(model, model.hamiltonian)
    else:
        stated = read_equations(model)
    equations = _solve(model, stated)
    motion = equations.motion
    if len(walk(equations.force)) > limits.OPERATIONS:
        raise InputError(
            f"{model.key}: the force takes over {limits.OPERATIONS} operations. Simplify the model."
        )
    # A Lagrangian that is linear in a velocity gives that velocity an equation of its own.
    if stated.lagrangian is not None and stated.energy is not None:
        lagrangian, energy, *momenta = motion.in_state(
            [stated.lagrangian, stated.energy, *stated.momenta]
        )
        equations = replace(equations, lagrangian=lagrangian, energy=energy, momenta=tuple(momenta))
    else:
        equations = replace(equations, energy=stated.energy)
    absent = [q for q in stated.positions if q not in equations.index]
    return replace(
        equations,
        differentiated=in_doubt(_differentiated(model, stated, equations)),
        reactions=read_reactions(model, stated.scope, motion, equations.explicit),
        outputs=read_outputs(model, stated.scope, motion, absent),
    )


def _differentiated(model: Model, stated: Stated, equations: Equations) -> list[Differentiated]:
    found = []
    if (function := equations.lagrangian or equations.energy) is not None:
        found += [
            Differentiated((function,), f"{model.key}: its value jumps", by_time=False),
            Differentiated(equations.momenta, f"{model.key}: a momentum jumps"),
        ]
    texts = [*filter(None, (model.lagrangian, model.hamiltonian)), *model.equations]
    texts += [text for _, text in (*model.forces, *model.constraints)]
    primed = primed_in(stated.scope, dict(model.let), texts)
    nodes = zip(equations.motion.in_state(list(primed)), primed.values(), strict=True)
    faults = [(node, f"{model.key}: {name} jumps and is differentiated") for node, name in nodes]
    for stage in equations.stages:
        for node, origin in stage.invariants:
            guesses = [q for q in stage.guesses if q in node.symbols]
            why = f"is not solved for {listing(guesses)}, so it " if guesses else ""
            faults.append(
                (node, f"{origin} {why}has to be differentiated, but has a jump or a corner")
            )
    faults += [
        (node, f"{model.key}: the algebraic {q.name} jumps and is differentiated")
        for q, node in equations.explicit.items()
    ]
    alike: dict[str, list[Node]] = {}
    for node, fault in faults:
        alike.setdefault(fault, []).append(node)
    return found + [Differentiated(tuple(own), fault) for fault, own in alike.items()]


def _solve(model: Model, stated: Stated) -> Equations:
    variables = [*stated.positions, *stated.multipliers]
    highest = highest_orders(residual.node for residual in stated.residuals)
    written = [highest.get(q.name, 0) for q in variables]
    if stated.lagrangian is not None:
        _check_kinetic_terms(stated, highest)
    orders, solved, blocks, stages = reduce_index(model.key, stated.residuals, variables, written)
    top = dict(zip(variables, orders, strict=True))
    if any(top[multiplier] for multiplier in stated.multipliers):
        raise InputError(
            "forces: they must be linear in the multipliers. Give equations, in which a multiplier "
            "is an algebraic coordinate."
        )
    motion = Motion(top, solved)
    # An algebraic coordinate follows its formula. One that may jump can't, and becomes an output.
    explicit = {q: solved[q] for q in stated.positions if not top[q]}
    jumping = {q.name for q, node in explicit.items() if may_jump(node)}
    explicit = {q: node for q, node in explicit.items() if q.name not in jumping}
    rates = motion.in_state(time_derivatives(list(explicit.values())))
    for (q, node), rate in zip(explicit.items(), rates, strict=True):
        top[q], solved[raised(q, 1)] = 1, rate + symbol(RATE) * (node - symbol(q))
    positions = [q for q in stated.positions if top[q]]
    if not any(written) or not positions:
        raise InputError(f"{model.key}: nothing here has a derivative. Write, say, x' = -x")

    # Every second derivative below the highest becomes a hidden coordinate.
    chain = [(q, 0) for q in positions] + [(q, k) for q in positions for k in range(2, top[q], 2)]
    reduced = tuple(min(2, top[q] - k) for q, k in chain)
    coordinates = [raised(q, k) for q, k in chain]
    velocities = [raised(q, 1) for q, n in zip(coordinates, reduced, strict=True) if n == 2]
    state = (*coordinates, *velocities)
    motion = Motion(top, solved, state)
    return Equations(
        coordinates=_names(model, coordinates),
        visible=len(positions),
        orders=reduced,
        state=state,
        force=tuple(map(motion.value, map(raised, coordinates, reduced))),
        blocks=tuple(blocks),
        scope=stated.scope,
        motion=motion,
        residuals=tuple(stated.residuals),
        stages=stages,
        algebraic=frozenset(q.name for q in stated.positions if q.name not in highest),
        explicit=explicit,
    )


def _check_kinetic_terms(stated: Stated, moving: Collection[str]) -> None:
    held = symbols_of([residual.node for residual in stated.residuals[len(stated.positions) :]])
    for q in stated.positions:
        if q.name not in moving and q not in held:
            raise InputError(
                f"lagrangian: the mass matrix is singular: {q.name} has no kinetic term. Add one, "
                f"such as {primed(q.name, 1)}^2/2, or move {q.name} from initial to parameters."
            )


def _names(model: Model, coordinates: Sequence[Variable]) -> tuple[str, ...]:
    split, declared = {q.name for q in coordinates if q.imaginary}, dict(model.coordinates)
    names = []
    for q in coordinates:
        part = ("_im" if q.imaginary else "_re") if q.name in split else ""
        if part and stem(q.name) + part in declared:
            raise InputError(
                f"initial: {stem(q.name) + part} is also the name of a part of the complex "
                f"{stem(q.name)}. Rename one of them."
            )
        names.append(dotted(suffixed(q.name, part), q.order))
    return tuple(names)
