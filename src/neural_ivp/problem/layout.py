"""Where each coordinate and velocity sits in the state vector."""

from collections.abc import Sequence
from typing import Any

import numpy as np


class Layout:
    """The state is all positions, then the velocities of the second-order coordinates.

    A jet, an array or tensor (3, coordinates, ...), holds positions, velocities and accelerations.
    """

    def __init__(self, orders: Sequence[int]) -> None:
        self.orders = np.array(orders)
        self.every = np.arange(len(orders))
        self.second = np.flatnonzero(self.orders == 2)
        # For each component of the state: whose it is, and which derivative.
        self.coordinate = np.concatenate((self.every, self.second))
        self.derivative = np.repeat([0, 1], [len(orders), len(self.second)])
        # For each coordinate: the component of the state whose rate of change is the force.
        self.driven = self.every.copy()
        self.driven[self.second] = len(orders) + np.arange(len(self.second))
        self._order = orders[0] if len(set(orders)) == 1 else None

    def state(self, jet: Any) -> Any:
        if self._order is None:
            return jet[self.derivative, self.coordinate]
        return jet[: self._order].reshape(-1, *jet.shape[2:])

    def highest(self, jet: Any) -> Any:
        """The derivative that each coordinate's equation gives."""
        return jet[self.orders, self.every] if self._order is None else jet[self._order]

    def rate(self, state: Any, force: Any) -> Any:
        """The state's time derivative (NumPy only). Any further axes pass through."""
        rate = np.empty_like(state)
        rate[self.second] = state[len(self.orders) :]
        rate[self.driven] = force
        return rate
