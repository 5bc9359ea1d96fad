"""The equations of motion, linearised about a path on a block of panels."""

from functools import cached_property

import numpy as np

from neural_ivp._arrays import Array, Mask
from neural_ivp.analysis.coupling import Coupling
from neural_ivp.analysis.path import Indices, Panels, Path

_EPSILON = float(np.finfo(np.float64).eps)
_LEAST_SCALE = 1e-150  # for a component that is zero, and that nothing drives


class Block:
    """Arrays end in the axes (panels, points) or (panels, nodes), as the rule has them.

    Attributes:
        steps: The panels' signed lengths.
        sampled: The networks' state at the points.
        states: The same, with each second-order position replaced by the integral of its velocity.
            The equations are linearised about these, so that only the forces have a defect.
        undefined: The panels on which the force has no value.
        unresolved: The panels that could not be made short enough to vouch for.
        hidden: The impulse of the force that the nodes miss, (coordinates, panels), if any.
    """

    def __init__(self, path: Path, panels: Panels, coupling: Coupling) -> None:
        self.path, self.panels, self.coupling = path, panels, coupling
        self.rule = rule = panels.rule
        self.layout = layout = coupling.layout
        segment = panels.segment
        self.run = path.run[segment]
        self.member = self.run // 2
        self.dynamics = path.dynamics.take(self.member)
        self.branches = None if path.branches is None else path.branches[:, segment, None]
        self.steps = path.lengths[segment] * (panels.end - panels.begin)
        fractions = np.outer(panels.begin, 1 - rule.points) + np.outer(panels.end, rule.points)
        self.times = path.times(segment, fractions)
        self.sampled = self.states = path.sample(segment, panels.begin, panels.end, rule.points)
        if len(second := layout.second):
            self.states = self.sampled.copy()
            drift = self.sampled[coupling.count :, :, 1:] @ rule.once * self.steps[:, None]
            self.states[second] = self.sampled[second, :, :1] + drift
        self.at_nodes = self.times[:, 1:].copy(), self.states[..., 1:].copy(), self.branches
        self.force = self.dynamics.force(*self.at_nodes)
        self.jacobian = self.dynamics.jacobian(*self.at_nodes)
        self.undefined, self.unresolved = np.zeros((2, len(panels)), bool)
        self.hidden: Array | None = None
        if not np.isfinite(self.force.sum() + self.jacobian.sum()):
            self._mend()

    def __len__(self) -> int:
        return len(self.panels)

    def _mend(self) -> None:
        """Bridge a lone 0/0, and the last instant before a branch such as x^1.5 ends."""
        missing = ~np.isfinite(self.force)
        bad = missing.any(axis=0)
        share = bad @ self.rule.weights * np.abs(self.panels.end - self.panels.begin)
        self.undefined = (bad.sum(axis=1) > 1) & (share > 1e-10)
        nodes = np.arange(self.rule.size)
        for row, panel in zip(*np.nonzero(missing.any(axis=-1) & ~self.undefined), strict=True):
            force, gaps = self.force[row, panel], missing[row, panel]
            if gaps.sum() == 1:  # the value that leaves the polynomial of the lowest degree
                top = self.rule.highest_coefficient
                force[gaps] = -(top[~gaps] @ force[~gaps]) / top[gaps]
            else:
                force[gaps] = (
                    0.0 if gaps.all() else np.interp(nodes[gaps], nodes[~gaps], force[~gaps])
                )
        self.jacobian = np.nan_to_num(self.jacobian, posinf=0.0, neginf=0.0)

    @cached_property
    def opens_segment(self) -> Mask:
        return np.asarray(self.panels.begin == self.path.begin[self.panels.segment])

    @cached_property
    def closes_segment(self) -> Mask:
        return np.asarray(self.panels.end == self.path.end[self.panels.segment])

    @cached_property
    def opens_run(self) -> Mask:
        return self.opens_segment & self.path.opens_run[self.panels.segment]

    def between(
        self, panels: Indices, fractions: Array, weights: Array | None = None
    ) -> tuple[Array, Array]:
        """The time and the interpolated state at `fractions` (panels, points) of these panels."""
        weights = self.rule.interpolation(fractions) if weights is None else weights
        t = self.times[panels, :1] + self.steps[panels, None] * fractions
        return t, self.interpolate(self.sampled, panels, weights)

    @staticmethod
    def interpolate(values: Array, panels: Indices, weights: Array) -> Array:
        return np.asarray(values[:, panels].swapaxes(0, 1) @ weights.mT).swapaxes(0, 1)

    def find(self, segments: Indices, among: Mask) -> tuple[Indices, Indices]:
        """Which of the increasing `segments` have a panel `among` these, and those panels."""
        panels = np.flatnonzero(among)
        which = np.searchsorted(segments, self.panels.segment[panels]) % len(segments)
        hit = segments[which] == self.panels.segment[panels]
        return which[hit], panels[hit]

    @cached_property
    def peaks(self) -> Array:
        """The largest value of each component: (state, panels)."""
        return np.asarray(np.abs(self.sampled).max(axis=-1))

    @cached_property
    def noise(self) -> Array:
        """About the rounding of the networks' values, whose weights cancel: (state, panels)."""
        path, segment, count = self.path, self.panels.segment, self.coupling.count
        weights = np.abs(path.bundle.layers[path.window[segment]]).sum(axis=-1)
        positions = _EPSILON * weights.reshape(len(self), count, -1).max(axis=-1).T
        return np.vstack((positions, 4 * positions[self.layout.second] / path.lengths[segment]))

    @cached_property
    def drives(self) -> Array:
        """The size that each component would have if the terms that drive it didn't cancel."""
        return self._driven(self.peaks)

    @cached_property
    def scales(self) -> Array:
        """Units for the components, panel by panel, that balance the Jacobian."""
        scales = self._driven(self.drives)
        for _ in range(min(self.coupling.size, 50)):
            if scales.all():
                break
            known, scales = np.count_nonzero(scales), self._driven(scales)
            if np.count_nonzero(scales) == known:
                break
        return np.where(scales > 0, scales.clip(1e-290, 1e290), _LEAST_SCALE)

    @cached_property
    def reach(self) -> Array:
        """A bound on each panel's length times the fastest local rate."""
        reach = self._perron_bound(self.scales)
        if reach.max() > 4:  # a steep front spoils the first bound, and odd units the second
            reach = np.fmin(reach, self._perron_bound(np.ones_like(self.scales)))
        return np.where(np.isfinite(reach), reach, 1e300)

    @cached_property
    def stiff(self) -> Mask:
        """Where Picard's iteration would be slow, or would fail."""
        return self.reach > min(12, self.rule.size / 2)

    @cached_property
    def _gains(self) -> Array:
        """∫|J| dt over each panel: (entries, panels)."""
        return np.asarray(np.abs(self.jacobian) @ self.rule.weights * np.abs(self.steps))

    @cached_property
    def _resistance(self) -> tuple[Array, Array]:
        """By what factors a force's effect is less than its impulse, in velocity and position."""
        damping = 1 + self.coupling.diagonal(self._gains, 0)
        if not len(self.layout.second):
            return damping, damping
        spring = self.coupling.diagonal(self._gains, 1) * np.abs(self.steps)
        return damping + spring, (1 + np.sqrt(spring))[self.layout.second]

    def effect(self, force: Array) -> Array:
        """About how far a force of this size, (coordinates, panels), moves each component."""
        layout, velocity, steps = self.layout, self._resistance[0], np.abs(self.steps)
        effect = np.empty(self.peaks.shape)
        effect[layout.driven] = force * steps / velocity
        if len(layout.second):
            effect[layout.second] = effect[self.coupling.count :] * steps
        return effect

    def _driven(self, sizes: Array) -> Array:
        layout, (velocity, position) = self.layout, self._resistance
        raised = sizes.copy()
        gain = self.coupling.multiply(self._gains, sizes) / velocity
        raised[layout.driven] = np.fmax(sizes[layout.driven], gain)
        if len(layout.second):
            drift = raised[self.coupling.count :] * np.abs(self.steps) / position
            raised[layout.second] = np.fmax(sizes[layout.second], drift)
        return raised

    def _perron_bound(self, vector: Array) -> Array:
        """Collatz and Wielandt's bound, over two steps since a second order alternates."""
        image = vector
        for _ in range(2):
            force = self.coupling.multiply(self._gains, image)
            image = self.layout.rate(image * np.abs(self.steps), force)
        return np.asarray(np.sqrt((image / vector).max(axis=0)))
