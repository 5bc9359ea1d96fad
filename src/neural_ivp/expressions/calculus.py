"""Derivatives of expression graphs. The condition of a `where` is held fixed."""

import math
from collections.abc import Callable, Mapping, Sequence

from neural_ivp.expressions.graph import (
    ONE,
    TIME,
    ZERO,
    Node,
    Variable,
    call,
    is_sum_of_squares,
    solve,
    symbol,
    total,
    walk,
    where,
)

# Too small to change a number of any ordinary size, but it turns 0/0 and 0*log(0) into their limit.
_TINY = 1e-300

# The derivative of w = function(u), given u, w and du.
_CHAIN_RULE: dict[str, Callable[[Node, Node, Node], Node]] = {
    "sin": lambda u, w, du: call("cos", u) * du,
    "cos": lambda u, w, du: -call("sin", u) * du,
    "tan": lambda u, w, du: (w**2 + 1) * du,
    "asin": lambda u, w, du: du / ((ONE - u) * (ONE + u)) ** 0.5,
    "acos": lambda u, w, du: -du / ((ONE - u) * (ONE + u)) ** 0.5,
    "atan": lambda u, w, du: du / (u**2 + 1),
    "sinh": lambda u, w, du: call("cosh", u) * du,
    "cosh": lambda u, w, du: call("sinh", u) * du,
    "tanh": lambda u, w, du: call("sech", u) ** 2 * du,
    "sech": lambda u, w, du: -w * call("tanh", u) * du,
    "asinh": lambda u, w, du: du / (u**2 + 1) ** 0.5,
    "acosh": lambda u, w, du: du / ((u - 1) * (u + 1)) ** 0.5,
    "atanh": lambda u, w, du: du / ((ONE - u) * (ONE + u)),
    "exp": lambda u, w, du: w * du,
    "expm1": lambda u, w, du: call("exp", u) * du,
    "log": lambda u, w, du: du / u,
    "log1p": lambda u, w, du: du / (u + 1),
    # Quadratic drag, v*|v|, has a derivative at rest although the length |v| has none.
    "sqrt": lambda u, w, du: du / (w + _TINY if is_sum_of_squares(u) else w) / 2,
    "erf": lambda u, w, du: call("exp", -(u**2)) * du * (2 / math.sqrt(math.pi)),
}


def derivatives(roots: Sequence[Node], direction: Mapping[Variable, Node]) -> list[Node]:
    """Differentiate along a direction, which gives the rate of each symbol that changes."""
    moving = frozenset(direction)

    def children(node: Node) -> list[Node]:
        args = node.args[1:] if node.op == "where" else node.args
        return [arg for arg in args if not moving.isdisjoint(arg.symbols)]

    rates: dict[Node, Node] = {}
    vectors: dict[Node, list[Node]] = {}
    for node in walk([root for root in roots if not moving.isdisjoint(root.symbols)], children):
        if node.op == "symbol":
            rates[node] = direction[node.value]
        elif node.op == "apply":
            vectors[node] = _solution_rates(node, rates)
        elif node.op == "item":
            rates[node] = vectors[node.args[0]][int(node.args[1].value)]
        elif node.op != "inverse":
            rates[node] = _rate(node, [rates.get(arg, ZERO) for arg in node.args])
    return [rates.get(root, ZERO) for root in roots]


def partial(node: Node, variable: Variable) -> Node:
    return derivatives([node], {variable: ONE})[0]


def time_derivative(node: Node) -> Node:
    """The total derivative along a trajectory."""
    direction = {
        variable: symbol(variable._replace(order=variable.order + 1))
        for variable in node.symbols
        if variable.kind == "coordinate"
    }
    return derivatives([node], {TIME: ONE, **direction})[0]


def _rate(node: Node, rates: list[Node]) -> Node:
    if node.op == "where":
        return where(node.args[0], rates[1], rates[2])
    if all(rate is ZERO for rate in rates):
        return ZERO
    if node.op in _CHAIN_RULE:
        return _CHAIN_RULE[node.op](node.args[0], node, rates[0])
    (a, b), (da, db) = node.args, rates
    match node.op:
        case "add":
            return da + db
        case "multiply":
            return da * b + a * db
        case "divide":
            return (da - node * db) / b
        case "atan2":
            return (da * b - a * db) / (a**2 + b**2)
        case _:
            by_exponent = ZERO if db is ZERO else node * call("log", a + _TINY) * db
            return b * a ** (b - 1) * da + by_exponent


def _solution_rates(node: Node, rates: Mapping[Node, Node]) -> list[Node]:
    """If M x = b then M dx = db - dM x, which reuses the inverse of M."""
    inverse, *b = node.args
    x, n = solve(inverse, b), len(b)
    rows = [inverse.args[i * n : (i + 1) * n] for i in range(n)]
    dM_x = [total(rates[M] * x[j] for j, M in enumerate(row) if M in rates) for row in rows]
    return solve(inverse, [rates.get(b[i], ZERO) - dM_x[i] for i in range(n)])
