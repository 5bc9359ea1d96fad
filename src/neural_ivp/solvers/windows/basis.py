"""A well-conditioned basis for the output layer, and the accuracy that it can reach."""

from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from neural_ivp._arrays import Array
from neural_ivp._causes import Miss
from neural_ivp.config.settings import ACTIVATIONS, Settings
from neural_ivp.networks.coupled import Architecture, CoupledNetworks
from neural_ivp.networks.initialisation import initialise
from neural_ivp.solvers.grid import TimeGrid

SPAN = (-1.0, 1.0)  # each window maps onto this range of the networks' input

_STEEPNESS = 2.0
_MOST_UNKNOWNS = 28
_RANK_CUTOFF = 1e-15
_SURVEY = 129


@dataclass(frozen=True, eq=False)
class Basis:
    """Combinations of the last hidden layer's units, on the window s ∈ [−1, 1].

    The units are nearly dependent, with a condition number beyond 1e16. So the unknowns are the
    output layer's components along a few smooth combinations, which are orthonormal in the
    highest derivative. All coordinates share the hidden layers, and so these combinations.

    Attributes:
        s: The points at which a window's defect is measured. The cost is minimised on every other
            one, `s[1::2]`, which leaves out both ends.
        weights: Of the cost, at those; they add up to 1.
    """

    networks: CoupledNetworks  # one network: float64, on the CPU, and never trained
    s: Array
    weights: Array
    unknowns: int
    _combinations: dict[int, Array] = field(default_factory=dict, repr=False)

    @classmethod
    def build(cls, networks: CoupledNetworks, spacing: str, steps: int) -> "Basis":
        # A uniform grid holds fewer functions stably than a Chebyshev grid does.
        resolved = min(0.6 * steps, 3 / np.sqrt(TimeGrid.build(spacing, steps).fractions[1]))
        unknowns = int(np.clip(resolved, 3, _MOST_UNKNOWNS))
        if spacing == "uniform" or steps < 2 * unknowns + 4 or steps % 2:
            steps *= 2
        s = 2 * TimeGrid.build(spacing, max(steps, 4)).fractions - 1
        weights = np.full(len(s) // 2, 1 / (len(s) // 2))
        if spacing == "chebyshev":
            # A true quadrature leaves a defect orthogonal to smooth functions, so that little
            # error reaches the window's end.
            moments = legendre.legvander(s[1::2], min(len(weights), 2 * unknowns) - 1).T
            weights = np.linalg.lstsq(moments, np.eye(len(moments))[0], rcond=None)[0]
        return cls(networks, s, weights, unknowns)

    def features(self, s: Array) -> Array:
        """The hidden units and a constant, with two derivatives: (3, points, width + 1)."""
        return self.networks.hidden.recall(s)[0]

    def combinations(self, order: int) -> Array:
        """Output layers for an equation of this order: (width + 1, unknowns). The first is 1."""
        if order not in self._combinations:
            survey = self.features(_survey()[0])
            self._combinations[order] = _smooth_combinations(survey, order, self.unknowns)
        return self._combinations[order]

    @cached_property
    def to_series(self) -> Array:
        """Takes values at `s` to a Chebyshev series: (points, terms)."""
        degree = min(len(self.s) - 1, self.unknowns + 4)
        return np.asarray(np.linalg.pinv(chebyshev.chebvander(self.s, degree)).T, float)

    @cached_property
    def quadrature(self) -> Array:
        """Weights at `s` for the mean over a window."""
        degrees = np.arange(0, self.to_series.shape[1], 2)
        return np.asarray(self.to_series[:, ::2] @ (1 / (1 - degrees**2)))


@lru_cache(maxsize=16)
def floor(basis: Basis, order: int) -> float:
    """The least defect that any window can have: how well a fitted cubic holds between points.

    In a short window every solution is such a polynomial, so halving can't get below this.
    """
    s, jets = basis.s, basis.features(basis.s) @ basis.combinations(order)
    cubic = np.array([s**3 / 6 + s**2 / 2 + s, s**2 / 2 + s + 1, s + 1])[:, :, None]
    rows, wanted = _defining_rows(jets[:, 1::2], order), _defining_rows(cubic[:, 1::2], order)
    fit = np.linalg.lstsq(rows, wanted, rcond=None)[0]
    return float(max(np.finfo(float).eps, np.abs(jets[order] @ fit - cubic[order]).max() / 2))


def basis_for(settings: Settings) -> Basis:
    """Hidden layers drawn from the seed. They owe nothing to the problem, so solves share them."""
    architecture = Architecture(settings.width, settings.depth, settings.activation)
    drawn = settings.rho, settings.init, settings.seed
    return _drawn_basis(architecture, *drawn, settings.spacing, settings.N_T)


@lru_cache(maxsize=4)
def _drawn_basis(
    architecture: Architecture, rho: float, init: str, seed: int, spacing: str, steps: int
) -> Basis:
    networks = CoupledNetworks(["shared"], architecture, rho).requires_grad_(False)
    initialise(networks, init, seed, SPAN, _STEEPNESS)
    return Basis.build(networks, spacing, steps)


def weakness(least_defect: float, settings: Settings) -> Miss | None:
    """Say so if the hidden layers, not the problem, limit the accuracy."""
    if least_defect < max(1e-11, 1e-3 * settings.tolerance):
        return None
    kinked = settings.activation == "laplacelu" or settings.activation not in ACTIVATIONS
    remedies = [
        remedy
        for remedy, applies in (
            ("a smooth activation (sechlu)", kinked),
            ("a wider network (width=64)", settings.width < 64),
            ("a larger activation.rho (1)", settings.rho < 1),
            ("a smaller activation.rho (1)", settings.rho > 1),
            ("a larger N_T (64)", settings.N_T < 64),
            ("depth=2", settings.depth != 2),
            ("init=spread", settings.init != "spread"),
        )
        if applies
    ]
    flaw = (
        f"The fixed hidden layers can't fit a cubic better than {least_defect:.0e} in any window."
    )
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
