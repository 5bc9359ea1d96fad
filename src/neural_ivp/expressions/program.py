"""Expression graphs as straight-line Python, for NumPy or torch.

The source holds only generated names: the user's names and all numbers stay outside it.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from neural_ivp.expressions.graph import (
    ONE,
    TIME,
    ZERO,
    Node,
    Variable,
    evaluate,
    is_sum_of_squares,
    number,
    rebuild,
    split,
    walk,
    where,
)

_MINUS_ONE = number(-1)
# A general power costs as much as some twenty products.
_POWERS = {number(2): "{0} * {0}", number(3): "{0} * {0} * {0}", number(4): "({0} * {0}) ** 2"}
_INFIX = {"add": "{} + {}", "multiply": "{} * {}", "divide": "{} / {}"}

# For each function that is not finite everywhere, with its derivative, an argument where it is.
_SAFE_ARGUMENT = {
    **dict.fromkeys(("divide", "power", "atan2", "sqrt", "log", "log1p"), 0.5),
    **dict.fromkeys(("asin", "acos", "atanh", "exp", "expm1", "sinh", "cosh"), 0.5),
    "acosh": 2.0,
}


class Program:
    """Code for some outputs, ready to be bound to parameter values and an array library."""

    def __init__(
        self,
        outputs: Sequence[Node],
        state: Sequence[Variable],
        frozen: Sequence[Node],
        for_torch: bool,
    ) -> None:
        """The conditions in `frozen` are read from the argument `sides`, not worked out.

        The function is (t, y, sides, out) for NumPy, and fills in the non-zero rows of `out`.
        For torch it is (t, y, sides), and returns the rows stacked.
        """
        self._inputs = {TIME: "t"} | {variable: f"y[{i}]" for i, variable in enumerate(state)}
        self._sides = {g: f"sides[{j}]" for j, g in enumerate(frozen)}
        if for_torch:
            outputs = _guard_unused_branches(outputs)
        wanted = [node for node in outputs if for_torch or node is not ZERO]
        nodes = walk(wanted, lambda node: () if node.static else self._statement(node)[1])
        self._constants = [node for node in nodes if node.static]
        names = {node: f"c{i}" for i, node in enumerate(self._constants)}
        lines = self._assignments([node for node in nodes if not node.static], set(wanted), names)
        if for_torch:
            lines.append(f"return gather(y, t, [{', '.join(names[node] for node in outputs)}])")
        else:
            lines += [f"out[{i}] = {names[n]}" for i, n in enumerate(outputs) if n is not ZERO]
            lines.append("return out")
        header = f"def program(t, y, sides{'' if for_torch else ', out'}):"
        self._code = compile("\n    ".join([header, *lines]), "<equations of motion>", "exec")

    def constants(self, parameters: Mapping[Variable, float]) -> list[Any]:
        """Work out all that depends on the parameters alone."""
        values = evaluate(self._constants, parameters)
        return [value if np.ndim(value) else float(value) for value in values]

    def bind(
        self, constants: Sequence[Any], operations: Mapping[str, Callable[..., Any]]
    ) -> Callable[..., Any]:
        namespace = {**operations, **{f"c{i}": value for i, value in enumerate(constants)}}
        exec(self._code, namespace)
        return namespace["program"]

    def _assignments(self, nodes: list[Node], kept: set[Node], names: dict[Node, str]) -> list[str]:
        """Write a line for each node, reusing variables so that large batches free their memory."""
        statements = [self._statement(node) for node in nodes]
        last_use = {arg: i for i, (_, args) in enumerate(statements) for arg in args}
        lines, spare = [], []
        for i, (node, (template, args)) in enumerate(zip(nodes, statements, strict=True)):
            for arg in dict.fromkeys(args):
                if last_use[arg] == i and not arg.static and arg not in kept:
                    spare.append(names[arg])
            names[node] = spare.pop() if spare else f"v{i}"
            lines.append(f"{names[node]} = {template.format(*(names[arg] for arg in args))}")
        return lines

    def _statement(self, node: Node) -> tuple[str, Sequence[Node]]:
        """A template for the node's value, and the nodes that fill it."""
        args = node.args
        match node.op:
            case "symbol":
                return self._inputs[node.value], ()
            case "where" if args[0] in self._sides:
                return f"select({self._sides[args[0]]}, {{}}, {{}})", args[1:]
            case "where":
                return "select({} > 0, {}, {})", args
            case "item":
                return f"{{}}[{int(args[1].value)}]", args[:1]
            case "power" if args[1] in _POWERS:
                return _POWERS[args[1]], args[:1]
            case "multiply" if args[0] is _MINUS_ONE:
                return "-{}", args[1:]
            case "add":
                for a, b in (args, args[::-1]):
                    if split(b)[0] == -1:
                        return "{} - {}", (a, split(b)[1])
        return _INFIX.get(node.op) or f"{node.op}({', '.join(['{}'] * len(args))})", args


def _guard_unused_branches(outputs: Sequence[Node]) -> list[Node]:
    """Give harmless arguments to a function at the points where its value is not used.

    Autograd multiplies an unused branch's derivative by zero, which is NaN if it is not finite.
    """
    nodes = walk(outputs)
    used = dict.fromkeys(outputs, ONE)  # positive at the points where a node's value matters
    for node in reversed(nodes):
        masks = [used[node]] * len(node.args)
        if node.op == "where":
            g = node.args[0]
            masks[1:] = where(g, used[node], ZERO), where(g, ZERO, used[node])
        for arg, mask in zip(node.args, masks, strict=True):
            earlier = used.get(arg, mask)
            used[arg] = (
                ONE if ONE in (earlier, mask) else mask if earlier is mask else earlier + mask
            )
    new: dict[Node, Node] = {}
    for node in nodes:
        args = [new[arg] for arg in node.args]
        if node.op in _SAFE_ARGUMENT and not node.static:
            safe = number(_SAFE_ARGUMENT[node.op])
            args = [arg if arg.static else where(used[node], arg, safe) for arg in args]
        if node.op == "where":
            new[node] = where(node.args[0], *args[1:])  # no gradient passes through a condition
        elif node.op == "sqrt" and is_sum_of_squares(node.args[0]):
            # A length has the gradient zero at the origin, as in the Jacobian.
            new[node] = where(args[0], rebuild(node, [where(args[0], args[0], ONE)]), args[0])
        else:
            new[node] = rebuild(node, args)
    return [new[node] for node in outputs]
