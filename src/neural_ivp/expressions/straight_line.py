"""A graph as Python source with a line for each node: the quickest form of a small one.

The source holds only generated names: the user's names and all numbers stay outside it.
"""

from collections.abc import Callable, Sequence
from typing import Any

from neural_ivp.expressions.graph import MINUS_ONE, TIME, ZERO, Node, split, walk
from neural_ivp.expressions.operations import POWERS, Operation
from neural_ivp.expressions.schedule import Inputs

_INFIX = {"add": "{} + {}", "multiply": "{} * {}", "divide": "{} / {}"}


class StraightLine:
    """The function (t, y, branches, parameters, out).

    For NumPy it fills in the rows of `out` that are not zero. For torch it returns a list.
    """

    def __init__(
        self,
        outputs: Sequence[Node],
        inputs: Inputs,
        is_constant: Callable[[Node], bool],
        for_torch: bool,
    ) -> None:
        self._inputs = inputs
        self._operations: dict[Operation, str] = {}
        wanted = [node for node in outputs if for_torch or node is not ZERO]
        statements: dict[Node, tuple[str, Sequence[Node]]] = {}

        def children(node: Node) -> Sequence[Node]:
            if is_constant(node):
                return ()
            statements[node] = self._statement(node)
            return statements[node][1]

        nodes = walk(wanted, children)
        self.constants = [node for node in nodes if node not in statements]
        names = {node: f"c{i}" for i, node in enumerate(self.constants)}
        ordered = {node: statements[node] for node in nodes if node in statements}
        lines = _assignments(ordered, set(wanted), names)
        if for_torch:
            lines.append(f"return [{', '.join(names[node] for node in outputs)}]")
        else:
            lines += [f"out[{i}] = {names[n]}" for i, n in enumerate(outputs) if n is not ZERO]
            lines.append("return out")
        source = "\n    ".join(["def program(t, y, branches, parameters, out=None):", *lines])
        self._code = compile(source, "<equations of motion>", "exec")

    def bind(
        self,
        constants: Sequence[Any],
        implement: Callable[[Operation], Callable[..., Any]],
        stack: Callable[..., Any],
    ) -> Callable[..., Any]:
        namespace = {name: implement(operation) for operation, name in self._operations.items()}
        namespace |= {f"c{i}": value for i, value in enumerate(constants)} | {"stack": stack}
        exec(self._code, namespace)
        return namespace["program"]

    def _statement(self, node: Node) -> tuple[str, Sequence[Node]]:
        """A template for the node's value, and the nodes that fill it."""
        args = node.args
        match node.op:
            case "symbol" if node.value == TIME:
                return "t", ()
            case "symbol":
                return "{}[{}]".format(*self._inputs.locate(node.value)), ()
            case "item":
                return f"{{}}[{int(args[1].value)}]", args[:1]
            case "power" if args[1].op == "number" and args[1].value in POWERS:
                return POWERS[args[1].value], args[:1]
            case "multiply" if args[0] is MINUS_ONE:
                return "-{}", args[1:]
            case "add":
                for a, b in (args, args[::-1]):
                    if split(b)[0] == -1:
                        return "{} - {}", (a, split(b)[1])
        if node.op in _INFIX:
            return _INFIX[node.op], args
        name = self._operations.setdefault(node.operation, f"f{len(self._operations)}")
        slots = ["{}"] * len(args)
        if (first := node.operation.stacked) is not None:
            slots[first:] = [f"stack({', '.join(slots[first:])})"]
        return f"{name}({', '.join(slots)})", args


def _assignments(
    statements: dict[Node, tuple[str, Sequence[Node]]], kept: set[Node], names: dict[Node, str]
) -> list[str]:
    """Write a line for each node, reusing variables so that large batches free their memory."""
    last_use = {arg: node for node, (_, args) in statements.items() for arg in args}
    lines, spare = [], []
    for i, (node, (template, args)) in enumerate(statements.items()):
        for arg in dict.fromkeys(args):
            if last_use[arg] is node and arg in statements and arg not in kept:
                spare.append(names[arg])
        names[node] = spare.pop() if spare else f"v{i}"
        lines.append(f"{names[node]} = {template.format(*(names[arg] for arg in args))}")
    return lines
