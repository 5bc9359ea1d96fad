"""Measurements as one weighted list, which is how least squares sees them."""

from typing import Any

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.analysis.sensitivity import sensitivities
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem
from neural_ivp.problem.dynamics import Dynamics
from neural_ivp.problem.layout import Layout
from neural_ivp.problem.variation import Variation

_OTHER_UNITS = 100.0  # columns whose sizes differ by this factor can't share an uncertainty


class Measurements:
    """Every measured value of a problem, in order of its distance from the initial time.

    Attributes:
        column: For each value, the index of its column in `names`.
        weights: One over its uncertainty, if these are `stated`. Else they are equal, unless the
            columns differ greatly in size: then each counts relative to its own.
        size, spread: The RMS of the weighted values, about zero and about their columns' means.
    """

    def __init__(self, problem: Problem) -> None:
        assert problem.data is not None
        data, initial_time = problem.data, problem.initial_time
        column, row = np.nonzero(data.given)
        order = np.argsort(np.abs(data.times[row] - initial_time), kind="stable")
        self.column, row = column[order], row[order]
        self.names = [heading.name for heading in data.columns]
        self.times, self.values = data.times[row], data.values[self.column, row]
        self.distances = np.abs(self.times - initial_time)
        self.stated = data.sigmas is not None
        if data.sigmas is not None:
            self.weights = 1 / data.sigmas[self.column, row]
        else:
            sizes = np.abs(np.where(data.given, data.values, 0.0)).max(axis=1)
            sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
            if sizes.max() < _OTHER_UNITS * sizes.min():
                sizes[:] = sizes.max()
            self.weights = 1 / sizes[self.column]
        self.size = _rms(self.weights * self.values) or 1.0
        spread = _rms(self.about_means(self.values))
        self.spread = spread if spread > 1e-14 * self.size else self.size

        self._layout = Layout(problem.orders)
        self._coordinate = [each.coordinate or 0 for each in data.columns]
        self._derivative = [each.derivative for each in data.columns]
        self._formulas = [i for i, each in enumerate(data.columns) if each.is_formula]
        self._nodes = [problem.formula_nodes(self.names[i])[0] for i in self._formulas]

    def __len__(self) -> int:
        return len(self.times)

    @property
    def total_squares(self) -> float:
        """The sum of squares that the best constant for each column would leave."""
        return len(self) * self.spread**2

    def curves(self, dynamics: Dynamics, t: Any, jets: Any) -> Any:
        """The model of each column, (columns, *batch), from jets (3, coordinates, *batch).

        The arguments may be arrays or tensors.
        """
        curves = jets[self._derivative, self._coordinate]
        if self._formulas:
            curves[self._formulas] = dynamics.function(self._nodes)(t, self._layout.state(jets))
        return curves

    def pick(self, curves: Any) -> Any:
        """Each measurement's own entry of (columns, measurements, ...), for the first so many."""
        return curves[self.column[: curves.shape[1]], np.arange(curves.shape[1])]

    def lie_within(self, trajectory: Trajectory, rows: int) -> bool:
        """Whether the trajectory covers the first `rows` measurements."""
        (low, high), times = trajectory.time, self.times[:rows]
        slack = 4 * np.spacing(max(abs(low), abs(high)))  # its ends are an origin plus an offset
        return bool(low - slack <= times.min() and times.max() <= high + slack)

    def linearise(
        self, variation: Variation, trajectory: Trajectory, rows: int, refine: bool = False
    ) -> tuple[Array, Array]:
        """The first `rows` weighted residuals, model minus measurement, and their Jacobian."""
        t, dynamics = self.times[:rows], variation.problem.dynamics
        jets, by_unknowns = trajectory(t), sensitivities(variation, trajectory, t, refine)
        slopes = by_unknowns[self._derivative, self._coordinate]
        if self._formulas:
            function, state = dynamics.function(self._nodes), self._layout.state(jets)
            by_state = function.gradients(t, state)[1]
            chained = np.einsum("fst,stq->ftq", by_state, self._layout.state(by_unknowns))
            constants = [i for i, q in enumerate(variation.quantities) if q.component is None]
            if names := [q.key + q.part for q in variation.quantities if q.component is None]:
                chained[..., constants] += function.by_parameters(t, state, names).swapaxes(1, 2)
            slopes[self._formulas] = chained
        weights = self.weights[:rows]
        residuals = weights * (self.pick(self.curves(dynamics, t, jets)) - self.values[:rows])
        return residuals, weights[:, None] * self.pick(slopes)

    def by_column(self, values: Array) -> Array:
        """Sum over each column's measurements."""
        return np.bincount(self.column, values, len(self.names)).astype(np.float64)

    def rms_by_column(self, values: Array) -> Array:
        return np.sqrt(self.by_column(values**2) / np.bincount(self.column))

    def about_means(self, values: Array) -> Array:
        """Subtract each column's weighted mean, and weight the rest."""
        squares = (self.weights / self.weights.max()) ** 2
        means = self.by_column(squares * values) / self.by_column(squares)
        return np.asarray(self.weights * (values - means[self.column]))

    def serial_correlation(self, residuals: Array) -> float:
        """How alike neighbouring residuals are, in standard deviations of what noise would give."""
        order, rms = np.lexsort((self.times, self.column)), self.rms_by_column(residuals)
        scaled = (residuals / np.where(rms > 0, rms, 1.0)[self.column])[order]
        products = (scaled[1:] * scaled[:-1])[np.diff(self.column[order]) == 0]
        return float(products.sum() / np.sqrt(max(len(products), 1)))


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
