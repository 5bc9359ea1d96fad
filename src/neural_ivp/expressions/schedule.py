"""A graph as a few steps on one table, which has a row for each node and a column for each point.

A step works out all the like nodes that are ready, so the number of steps follows the depth of the
formulas and not the number of coordinates. Sums and constant factors become one sparse product.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from neural_ivp._arrays import Array
from neural_ivp.expressions.graph import ONE, TIME, Node, Variable, walk, without_collecting
from neural_ivp.expressions.operations import Operation
from neural_ivp.expressions.substitution import evaluate
from neural_ivp.expressions.sums import count_uses, terms_of

Rows = slice | NDArray[np.intp]


class Inputs(NamedTuple):
    """Where the symbols' values come from. The other parameters are constants."""

    state: Mapping[Variable, int]
    branches: int
    parameters: Mapping[Variable, int]

    def locate(self, variable: Variable) -> tuple[str, int]:
        if variable.kind == "branch":
            return "branches", int(variable.name)
        if variable.kind == "parameter":
            return "parameters", self.parameters[variable]
        return "y", self.state[variable]


class Call(NamedTuple):
    """table[rows] = operation(*(table[a] for a in args)). A fixed power has its exponent noted."""

    rows: slice
    operation: Operation
    args: tuple[Rows, ...]
    exponent: float | None


@dataclass(frozen=True, eq=False)
class Sums:
    """table[rows] = A @ table, for A in compressed rows. Entry i is factors[i] × constant i."""

    rows: slice
    nodes: Sequence[Node]
    starts: NDArray[np.int32]
    columns: NDArray[np.int32]
    factors: Array
    constants: NDArray[np.intp]
    is_product: NDArray[np.bool_]  # False for a constant term

    @functools.cached_property
    def by_length(self) -> list[tuple[NDArray, NDArray]]:
        """The sums of each length: their places in the step, and entries (terms, sums)."""
        lengths = np.diff(self.starts)
        groups = [(np.flatnonzero(lengths == n), np.arange(n)) for n in np.unique(lengths)]
        return [(which, self.starts[which] + terms[:, None]) for which, terms in groups]


class Numbers(NamedTuple):
    """A schedule's constants, worked out: its constant rows, and each sparse product's entries."""

    rows: Array
    entries: dict[Sums, Array]


class Schedule:
    """The table's rows are t, the state, the branches, the parameters, the constants, the rest."""

    @without_collecting()
    def __init__(
        self, outputs: Sequence[Node], inputs: Inputs, is_constant: Callable[[Node], bool]
    ) -> None:
        self.inputs, self._is_constant = inputs, is_constant
        state_end = 1 + len(inputs.state)
        self._first = {"y": 1, "branches": state_end, "parameters": state_end + inputs.branches}
        self.input_count = self.size = self._first["parameters"] + len(inputs.parameters)
        self._row: dict[Node, int] = {}
        self._constants: list[Node] = []
        self._coefficients = {ONE: 0}
        self._terms: dict[Node, list[tuple[float, Node, Node]]] = {}
        self.steps: list[Call | Sums] = []

        needs = self._define(outputs)
        self.constant_rows = slice(self.input_count, self.size)
        used = [row - 1 for row in self._row.values() if 0 < row < state_end]
        self._used_state = slice(min(used, default=0), max(used, default=-1) + 1)
        self._arrange(needs)
        self.outputs = np.array([self._row[node] for node in outputs], np.intp)
        del self._row, self._terms

    def numbers(self, parameters: Mapping[Variable, float]) -> Numbers:
        values = evaluate([*self._coefficients, *self._constants], parameters)
        count = len(self._coefficients)
        coefficients = np.array(values[:count], float)
        sums = [step for step in self.steps if isinstance(step, Sums)]
        with np.errstate(all="ignore"):
            entries = {step: step.factors * coefficients[step.constants] for step in sums}
        return Numbers(np.hstack([[], *values[count:]])[:, None], entries)

    def load(self, table: Any, t: Any, y: Any, branches: Any, parameters: Sequence[Any]) -> None:
        """Fill in the inputs of a table (rows, *batch)."""
        used, first = self._used_state, self._first["branches"]
        table[0] = t
        table[used.start + 1 : used.stop + 1] = _aligned(y, table.ndim)[used]
        if branches is not None and self.inputs.branches:
            table[first : first + self.inputs.branches] = _aligned(branches, table.ndim)
        for row, value in enumerate(parameters, self._first["parameters"]):
            table[row] = value

    def _define(self, outputs: Sequence[Node]) -> dict[Node, Sequence[Node]]:
        """Place inputs and constants. Return what each other node needs, children first."""
        is_constant, needs = self._is_constant, dict[Node, Sequence[Node]]()
        uses = count_uses(
            walk(outputs, lambda node: () if is_constant(node) else node.args), outputs
        )

        def children(node: Node) -> Sequence[Node]:
            if is_constant(node):
                self._constants.append(node)
                self._row[node] = self.size
                self.size += _width(node)
                return ()
            if node.op == "symbol":
                source, index = ("", 0) if node.value == TIME else self.inputs.locate(node.value)
                self._row[node] = self._first.get(source, 0) + index
                return ()
            if node.op == "add" or self._factor(node)[0] is not ONE:
                terms = [(p, *self._factor(term)) for p, term in terms_of(node, uses)]
                self._terms[node] = terms
                needs[node] = [term for _, _, term in terms]
            else:
                needs[node] = node.args[:1] if node.op == "item" else node.args
            return needs[node]

        return {node: needs[node] for node in walk(outputs, children) if node in needs}

    def _factor(self, node: Node) -> tuple[Node, Node]:
        """Separate a constant factor from the rest."""
        if self._is_constant(node):
            return node, ONE
        if node.op == "multiply":
            a, b = node.args
            if self._is_constant(a):
                return a, b
            if self._is_constant(b):
                return b, a
        return ONE, node

    def _kind(self, node: Node) -> Hashable:
        """Nodes of one kind can share a step."""
        if node in self._terms:
            return "sum"
        if node.op == "power" and node.args[1].op == "number":
            return "power", node.args[1]
        if node.op == "apply":
            return "apply", node.args[0]
        return node if node.op == "inverse" else node.value or node.op

    def _arrange(self, needs: dict[Node, Sequence[Node]]) -> None:
        """Always take the kind with the longest path still ahead, so that the others pile up."""
        users: dict[Node, list[Node]] = {node: [] for node in needs}
        ahead, waiting = dict.fromkeys(needs, 0), dict.fromkeys(needs, 0)
        for node in reversed(needs):
            further = ahead[node] + 1
            for arg in needs[node]:
                if arg in users:
                    users[arg].append(node)
                    waiting[node] += 1
                    if ahead[arg] < further:
                        ahead[arg] = further
        place = {node: i for i, node in enumerate(needs)}
        ready: dict[Hashable, list[Node]] = {}
        urgency: dict[Hashable, int] = {}
        arrivals = [node for node in needs if not waiting[node]]
        while arrivals or ready:
            for node in arrivals:
                kind = self._kind(node)
                ready.setdefault(kind, []).append(node)
                if urgency.get(kind, -1) < ahead[node]:
                    urgency[kind] = ahead[node]
            kind = max(urgency, key=urgency.__getitem__)
            del urgency[kind]
            group, arrivals = sorted(ready.pop(kind), key=place.__getitem__), []
            self._add_step(group)
            for node in group:
                for user in users[node]:
                    waiting[user] -= 1
                    if not waiting[user]:
                        arrivals.append(user)

    def _add_step(self, nodes: list[Node]) -> None:
        row, first = self._row, nodes[0]
        if first.op == "item":
            row.update({node: row[node.args[0]] + int(node.args[1].value) for node in nodes})
            return
        width = _width(first)
        rows = slice(self.size, self.size + width * len(nodes))
        if first in self._terms:
            self.steps.append(self._sums(rows, nodes))
        else:
            stacked = first.operation.stacked
            if stacked is None:
                args = [[row[arg] for arg in node.args] for node in nodes]
                if first.op == "multiply":
                    args = [sorted(pair) for pair in args]
                # In the order of their arguments, these are more often a slice.
                order = sorted(range(len(nodes)), key=args.__getitem__)
                nodes = [nodes[i] for i in order]
                columns = list(zip(*(args[i] for i in order), strict=True))
                selected = [_select(column, broadcast=True) for column in columns]
            else:
                selected = [slice(row[m], row[m] + _width(m)) for m in first.args[:stacked]]
                selected.append(_select([row[a] for node in nodes for a in node.args[stacked:]]))
            fixed = first.op == "power" and first.args[1].op == "number"
            exponent = first.args[1].value if fixed else None
            self.steps.append(Call(rows, first.operation, tuple(selected), exponent))
        row.update(zip(nodes, range(rows.start, rows.stop, width), strict=True))
        self.size = rows.stop

    def _sums(self, rows: slice, nodes: list[Node]) -> Sums:
        terms, known = [term for node in nodes for term in self._terms[node]], self._coefficients
        return Sums(
            rows,
            nodes,
            starts=np.cumsum([0, *(len(self._terms[node]) for node in nodes)], dtype=np.int32),
            columns=np.array([self._row[term] for _, _, term in terms], np.int32),
            factors=np.array([factor for factor, _, _ in terms]),
            constants=np.array([known.setdefault(node, len(known)) for _, node, _ in terms]),
            is_product=np.array([term is not ONE for _, _, term in terms]),
        )


def _aligned(rows: Any, ndim: int) -> Any:
    """Give an array (rows, *batch) more axes, such that its batch still broadcasts."""
    if rows.ndim >= ndim:
        return rows
    return rows.reshape(len(rows), *(1,) * (ndim - rows.ndim), *rows.shape[1:])


def _width(node: Node) -> int:
    """How many rows a node takes."""
    return len(node.args) - (node.op == "apply") if node.op in ("inverse", "apply") else 1


def _select(rows: Sequence[int], broadcast: bool = False) -> Rows:
    """A slice if there is one, since that needs no copy."""
    step = rows[1] - rows[0] if len(rows) > 1 else 1
    if step > 0 and list(rows) == list(range(rows[0], rows[-1] + 1, step)):
        return slice(rows[0], rows[-1] + 1, step)
    if broadcast and len(set(rows)) == 1:
        return slice(rows[0], rows[0] + 1)
    return np.array(rows, np.intp)
