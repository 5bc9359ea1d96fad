"""The components of the state that the formulas prove to stay exactly zero."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from neural_ivp._arrays import Mask
from neural_ivp.expressions.exactness import is_unrounded
from neural_ivp.expressions.graph import Node, Variable, walk
from neural_ivp.expressions.substitution import evaluate
from neural_ivp.problem.function import Evaluator


def resting(evaluator: Evaluator, is_zero: Mask, resets: Sequence[Sequence[Node]]) -> Mask:
    """`is_zero` marks the initial zeros, (d,) or (d, members). A reset must keep them too."""
    if not is_zero.any():
        return is_zero
    system, columns = evaluator.system, is_zero.reshape(len(is_zero), -1)
    rates = {
        variable: [rate, *(reset[i] for reset in resets)]
        for i, (variable, rate) in enumerate(system.rates(system.equations.force).items())
    }
    # Of a parameter that differs between members, all that counts is whether it is zero.
    vanish, count = [array.reshape(-1) == 0 for array in evaluator.numpy_arrays], columns.shape[1]
    vanish = [row if len(row) == count else np.full(count, row.all()) for row in vanish]
    packed = np.packbits(np.vstack([columns, *vanish]), axis=0).T
    found: dict[bytes, list[bool]] = {}
    for case in set(keys := [member.tobytes() for member in packed]):
        flags = np.unpackbits(np.frombuffer(case, np.uint8))
        arrays = zip(evaluator.arrays, np.where(flags[len(rates) :], 0.0, np.nan), strict=False)
        zeros = [variable for variable, zero in zip(rates, flags, strict=False) if zero]
        staying = _staying_zero(rates, zeros, {**evaluator.constants, **dict(arrays)})
        found[case] = [variable in staying for variable in rates]
    return np.array([found[key] for key in keys]).T.reshape(is_zero.shape)


def _staying_zero(
    rates: Mapping[Variable, Sequence[Node]],
    zeros: Collection[Variable],
    parameters: Mapping[Variable, float],
) -> set[Variable]:
    """The most of the `zeros` whose `rates` all vanish exactly, so long as they themselves do.

    A parameter that is NaN or missing is unknown. Exact values spread up the graph, and each
    variable that is struck off takes them back from the nodes above it.
    """
    remaining = set(zeros)
    nodes = walk([node for variable in zeros for node in rates[variable]])
    users: dict[Node, list[Node]] = {node: [] for node in nodes}
    known: dict[Node, float | None] = {}
    leaves = {}
    for node in nodes:
        for arg in node.args:
            users[arg].append(node)
        if node.op == "symbol":
            leaves[node.value] = node
            value = 0.0 if node.value in remaining else parameters.get(node.value, math.nan)
            known[node] = None if math.isnan(value) else value
        else:
            known[node] = _exact(node, known, parameters) if node.args else node.value
    driving: dict[Node, list[Variable]] = {}
    for variable in zeros:
        for node in rates[variable]:
            driving.setdefault(node, []).append(variable)
    lost = [node for node in driving if known[node] != 0]
    while lost:
        node = lost.pop()
        changed = [leaves[v] for v in driving.get(node, ()) if v in remaining and v in leaves]
        remaining.difference_update(driving.get(node, ()))
        changed += [
            user
            for user in users[node]
            if known[user] is not None and _exact(user, known, parameters) != known[user]
        ]
        known.update(dict.fromkeys(changed))
        lost += changed
    return remaining


def _exact(
    node: Node, known: Mapping[Node, float | None], parameters: Mapping[Variable, float]
) -> float | None:
    """A node's value if it involves no rounding. What is unknown is taken to be finite."""
    args, op = [known[arg] for arg in node.args], node.op
    if op == "multiply" and 0 in args:
        return 0.0
    if op == "divide" and args[0] == 0:
        return None if args[1] == 0 else 0.0
    if op == "apply":
        return 0.0 if all(arg == 0 for arg in args[1:]) else None
    if op == "item":
        return args[0]
    if op == "power" and args[0] in (0, 1):
        return args[0] if args[0] == 1 or _constant(node.args[1], parameters) > 0 else None
    if op == "where":
        g = _constant(node.args[0], parameters) if args[0] is None else args[0]
        return args[1] if g > 0 or args[1] == args[2] else args[2] if g <= 0 else None
    exact = [arg for arg in args if arg is not None and math.isfinite(arg)]
    if len(exact) < len(args) or op in ("inverse", "lookup"):
        return None
    if op == "add" and 0 in exact:
        return sum(exact)
    with np.errstate(all="ignore"):
        value = float(node.operation.numpy(*exact))
    if not math.isfinite(value):
        return None
    return value if is_unrounded(op, exact, value) or not node.operation.rounding else None


def _constant(node: Node, parameters: Mapping[Variable, float]) -> float:
    if not node.static:
        return math.nan
    values = {variable: parameters.get(variable, math.nan) for variable in node.symbols}
    return math.nan if np.isnan([*values.values()]).any() else float(evaluate([node], values)[0])
