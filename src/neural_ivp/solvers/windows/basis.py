"""A well-conditioned basis for the output layer, and the accuracy that it can reach."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from neural_ivp._arrays import Array
from neural_ivp._causes import Miss
from neural_ivp.config.settings import Settings
from neural_ivp.networks.coupled import Architecture, CoupledNetworks
from neural_ivp.networks.initialisation import initialise
from neural_ivp.problem import Problem
from neural_ivp.problem.layout import Layout
from neural_ivp.solvers.grid import TimeGrid

SPAN = (-1.0, 1.0)  # each window maps onto this range of the networks' input

_STEEPNESS = 2.0
_MOST_UNKNOWNS = 28
_RANK_CUTOFF = 1e-15
_SURVEY = 129


@dataclass(frozen=True)
class Basis:
    """Combinations of the last hidden layer's units, on the window s ∈ [−1, 1].

    The units are nearly dependent, with a condition number beyond 1e16. So the unknowns are the
    output layer's components along a few smooth combinations, which are orthonormal in the
    highest derivative. The first is the bias alone.
    """

    networks: CoupledNetworks  # float64, on the CPU, and never trained
    fractions: Array  # the grid's points, with a point between each two: (2·N_T + 1,)
    to_layer: Array  # (coordinates, width + 1, unknowns)
    jets: Array  # at `fractions`: (3, coordinates, points, unknowns)
    ends: Array  # the features themselves at s = ∓1: (2, 3, coordinates, width + 1)
    floor: float  # the least residual that any window can have, however short

    @classmethod
    def build(cls, networks: CoupledNetworks, layout: Layout, grid: TimeGrid) -> "Basis":
        features = networks.hidden.features
        steps = len(grid.fractions) - 1
        fractions = np.interp(np.arange(2 * steps + 1) / 2, np.arange(steps + 1), grid.fractions)
        # A uniform grid holds fewer functions stably than a Chebyshev grid does.
        resolved = min(0.6 * steps, 3 / np.sqrt(grid.fractions[1]))
        unknowns = int(np.clip(resolved, 3, _MOST_UNKNOWNS))
        layers = [
            _smooth_combinations(units, order, unknowns)
            for units, order in zip(features(_survey()[0]), layout.orders, strict=True)
        ]
        unknowns = min(layer.shape[1] for layer in layers)
        to_layer = np.array([layer[:, :unknowns] for layer in layers])
        on_grid = features(2 * fractions - 1).transpose(1, 0, 2, 3)
        jets = on_grid @ to_layer
        ends = np.moveaxis(on_grid[:, :, [0, -1]], 2, 0).copy()
        floor = _floor(jets, layout, 2 * fractions - 1)
        return cls(networks, fractions, to_layer, jets, ends, floor)


def freeze_hidden_layers(networks: CoupledNetworks, problem: Problem, settings: Settings) -> Basis:
    """Initialise `networks` for a window, and return the basis of their hidden layers."""
    drawn = settings.rho, settings.init, settings.seed
    grid = settings.spacing, settings.N_T
    basis = _drawn_basis(problem.coordinates, problem.orders, networks.architecture, *drawn, *grid)
    networks.assign(basis.networks.weights())
    return basis


@lru_cache(maxsize=4)
def _drawn_basis(
    coordinates: tuple[str, ...],
    orders: tuple[int, ...],
    architecture: Architecture,
    rho: float,
    init: str,
    seed: int,
    spacing: str,
    steps: int,
) -> Basis:
    """It owes nothing to the equations or their values, so solves in a row can share it."""
    networks = CoupledNetworks(coordinates, architecture, rho).requires_grad_(False)
    initialise(networks, init, seed, SPAN, _STEEPNESS)
    return Basis.build(networks, Layout(orders), TimeGrid.build(spacing, steps))


def weakness(basis: Basis, settings: Settings) -> Miss | None:
    """Say so if the hidden layers, not the problem, limit the accuracy."""
    if basis.floor < max(1e-11, 1e-3 * settings.tolerance):
        return None
    remedies = [
        remedy
        for remedy, applies in (
            ("a smooth activation (sechlu)", settings.activation == "laplacelu"),
            ("a wider network (width=64)", settings.width < 64),
            ("a larger activation.rho (1)", settings.rho < 1),
            ("a smaller activation.rho (1)", settings.rho > 1),
            ("a larger N_T (64)", settings.N_T < 64),
            ("depth=2", settings.depth != 2),
            ("init=spread", settings.init != "spread"),
        )
        if applies
    ]
    flaw = f"The fixed hidden layers can't fit a cubic better than {basis.floor:.0e} in any window."
    if settings.activation == "relu":
        reason = "ReLU is piecewise linear, with no second derivative."
        return Miss("network", f"{flaw} {reason} Try activation=sechlu.")
    remedy = ", or ".join(remedies or ["a wider network"])
    return Miss("network", f"{flaw} Try {remedy}; or optimiser=adam, which trains them.")


@cache
def _survey() -> tuple[Array, Array]:
    """Chebyshev points, and the jets there of T₁, T₂, …: (3, points, degrees)."""
    s = chebyshev.chebpts2(_SURVEY)
    series = np.eye(_MOST_UNKNOWNS)[:, 1:]
    return s, np.array([chebyshev.chebval(s, chebyshev.chebder(series, k)).T for k in range(3)])


def _defining_rows(jets: Array, order: int) -> Array:
    """What fixes a function up to a constant: its highest derivative, and its central slope."""
    rows = jets[order] / np.sqrt(jets.shape[1])
    return rows if order == 1 else np.vstack((rows, jets[1, jets.shape[1] // 2]))


def _smooth_combinations(features: Array, order: int, unknowns: int) -> Array:
    """Output layers nearest to Chebyshev polynomials of rising degree, orthonormalised."""
    units = features[..., :-1]
    left, sizes, right = np.linalg.svd(_defining_rows(units, order), full_matrices=False)
    rank = int((sizes > _RANK_CUTOFF * sizes[0]).sum())
    polynomials = _defining_rows(_survey()[1], order)[:, : min(rank, unknowns - 1)]
    rotation = np.linalg.qr(left[:, :rank].T @ polynomials)[0]
    weights = (right[:rank].T / sizes[:rank]) @ rotation
    layer = np.zeros((features.shape[-1], weights.shape[1] + 1))
    layer[:-1, 1:] = weights
    layer[-1] = [1.0, *(-units[0, _SURVEY // 2] @ weights)]
    return layer


def _floor(jets: Array, layout: Layout, s: Array) -> float:
    """How well a cubic fitted on the grid holds between its points.

    In a short window every solution is such a polynomial, so halving can't get below this.
    """
    cubic = np.array([s**3 / 6 + s**2 / 2 + s, s**2 / 2 + s + 1, s + 1])[:, :, None]
    worst = np.finfo(np.float64).eps
    for own, order in zip(jets.transpose(1, 0, 2, 3), layout.orders, strict=True):
        rows, wanted = _defining_rows(own[:, ::2], order), _defining_rows(cubic[:, ::2], order)
        fit = np.linalg.lstsq(rows, wanted, rcond=None)[0]
        worst = max(worst, np.abs(own[order] @ fit - cubic[order]).max() / 2)
    return float(worst)
