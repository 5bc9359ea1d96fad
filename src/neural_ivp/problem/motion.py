"""Any derivative of any coordinate, in terms of the time, the state and the parameters."""

from collections.abc import Mapping, Sequence

from neural_ivp.expressions.calculus import time_derivatives
from neural_ivp.expressions.graph import Node, Variable, symbol, symbols_of
from neural_ivp.expressions.substitution import substitute_all
from neural_ivp.problem.reduction import raised


class Motion:
    """Derivatives below a variable's order are state. The equations give the rest."""

    def __init__(
        self,
        orders: Mapping[Variable, int],
        solved: Mapping[Variable, Node],
        state: Sequence[Variable] = (),
    ) -> None:
        """`solved` has each variable's derivative of its own order."""
        self.state = tuple(state)
        self._orders = dict(orders)
        self._lowest = min(orders.values(), default=0)
        self._known = {raised(q, n): solved[raised(q, n)] for q, n in orders.items()}

    def value(self, variable: Variable) -> Node:
        if not self._is_given(variable):
            return symbol(variable)
        if variable not in self._known:
            rates = time_derivatives([self.value(raised(variable, -1))])
            self._known[variable] = self.in_state(rates)[0]
        return self._known[variable]

    def in_state(self, nodes: Sequence[Node]) -> list[Node]:
        given = list(filter(self._is_given, symbols_of(nodes, order=self._lowest)))
        return substitute_all(nodes, {q: self.value(q) for q in given}) if given else list(nodes)

    def _is_given(self, variable: Variable) -> bool:
        order = self._orders.get(raised(variable, -variable.order))
        return order is not None and variable.order >= order
