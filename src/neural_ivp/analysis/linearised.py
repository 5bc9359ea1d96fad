"""The equations of motion, linearised about a path: how a small deviation from it evolves."""

import numpy as np
from numpy.polynomial import legendre

from neural_ivp._arrays import Array
from neural_ivp.problem.layout import Layout

STAGES = 6


def _radau() -> tuple[Array, Array]:
    """Nodes and matrix of Radau IIA collocation: order 11, and it damps stiff components."""
    x = np.append(legendre.legroots([0] * (STAGES - 1) + [-1, 1])[:-1], 1.0)
    integrals = legendre.legval(x, legendre.legint(np.eye(STAGES), lbnd=-1)).T / 2
    return (x + 1) / 2, integrals @ np.linalg.inv(legendre.legvander(x, STAGES - 1))


NODES, _INTEGRATE = _radau()
WEIGHTS = _INTEGRATE[-1]


class LinearisedFlow:
    """δq⁽ᵏ⁾ = J(t)·δy + forcing, for each coordinate's order k, on consecutive panels.

    The panels' collocation equations don't depend on one another, so they are solved as one
    batch. Only the hand-over from each panel to the next is a loop.
    """

    def __init__(self, layout: Layout, jacobian: Array, steps: Array, sizes: Array) -> None:
        """`jacobian` (coordinates, state, panels, STAGES) is taken at each panel's `NODES`.

        `steps` (panels,) are signed lengths. `sizes` (state,) only balance the matrices.
        """
        self.layout, self.sizes = layout, sizes
        count, second = len(layout.every), layout.second
        # With sizes as units, the unknowns are step × the rate of each driven component.
        self._gain = steps[:, None, None, None] / sizes[layout.driven, None]
        scaled = jacobian.transpose(2, 3, 0, 1) * sizes * self._gain
        self._drift = (steps[:, None] * sizes[count:] / sizes[second])[:, None, :, None]
        direct = scaled[..., layout.driven]
        integrated = np.zeros_like(direct)
        integrated[..., second] = scaled[..., second] * self._drift.swapaxes(2, 3)
        matrix = direct[:, :, :, None] * -_INTEGRATE[:, None, :, None]
        matrix -= integrated[:, :, :, None] * (_INTEGRATE @ _INTEGRATE)[:, None, :, None]
        self._matrix = matrix.reshape(len(steps), STAGES * count, -1) + np.eye(STAGES * count)
        scaled[..., count:] += integrated[..., second] * NODES[:, None, None]
        self._by_start = scaled

    def respond(
        self, start: Array, forcing: Array, kicks: Array, maps: dict[int, Array] | None = None
    ) -> Array:
        """Evolve several deviations side by side. Returns (state, panels, STAGES, columns).

        `start` is (state, columns) and `forcing` (coordinates, panels, STAGES, columns). On entry
        to a panel the deviation is multiplied by that panel's matrix in `maps`, if it has one,
        and then its row of `kicks`, (panels, state, columns), is added.
        """
        layout, sizes = self.layout, self.sizes[:, None]
        panels, state, count = len(kicks), len(sizes), len(layout.every)
        sources = np.concatenate(
            (self._by_start, forcing.transpose(1, 2, 0, 3) * self._gain), axis=-1
        ).reshape(panels, STAGES * count, -1)
        try:
            rates = np.linalg.solve(self._matrix, sources).reshape(panels, STAGES, -1)
        except np.linalg.LinAlgError:
            return np.full((state, panels, STAGES, start.shape[1]), np.inf)

        # Each node's deviation, as a linear function of the panel's start and of the forcing.
        response = np.empty((panels, STAGES, state, sources.shape[-1]))
        driven = (_INTEGRATE @ rates).reshape(panels, STAGES, count, -1)
        driven[:, :, layout.every, layout.driven] += 1
        response[:, :, layout.driven] = driven
        velocities = response[:, :, count:]
        drifted = (_INTEGRATE @ velocities.reshape(panels, STAGES, -1)).reshape(velocities.shape)
        response[:, :, layout.second] = drifted * self._drift
        response[:, :, layout.second, layout.second] += 1

        free, forced = response[..., :state], response[..., state:]
        entries = kicks / sizes
        deviation = start / sizes
        for panel, (entry, carry, gained) in enumerate(
            zip(entries, free[:, -1], forced[:, -1], strict=True)
        ):
            if maps and panel in maps:
                deviation = maps[panel] @ (deviation * sizes) / sizes
            entry += deviation
            deviation = carry @ entry + gained
        result: Array = (free @ entries[:, None] + forced) * sizes
        return result.transpose(2, 0, 1, 3)
