"""One pass over the interval: choose each window, and accept or refuse it."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem
from neural_ivp.problem.scanning import hidden_impulse, hides_a_pulse
from neural_ivp.solvers.windows.basis import SPAN, Basis
from neural_ivp.solvers.windows.leg import Leg
from neural_ivp.solvers.windows.switches import meets_switch, stop_at_timed_switch
from neural_ivp.solvers.windows.window import Attempt, WindowSolver

_HEADROOM = 8.0  # a window's target is at least this many times the hidden layers' floor
_ORDER = 14  # a window's misfit grows about as this power of its length
_CRAWL = 1000  # windows that, between them, must make some headway
_HUGE = 1e280


@dataclass(frozen=True)
class Strictness:
    """What a pass asks of each window."""

    target: float  # for the misfit
    depth: float  # a component this far below its peak is still solved to relative accuracy
    growth: float  # e-foldings by which errors may grow, or a component decay, within a window

    def aiming_at(self, target: float, basis: Basis) -> "Strictness":
        """The same with another target, as far as the hidden layers can reach it."""
        return replace(self, target=min(max(target, _HEADROOM * basis.floor), 0.3))


class March:
    """Solves forwards from the initial time, then backwards, one attempt at a time."""

    def __init__(
        self, problem: Problem, solver: WindowSolver, strictness: Strictness, sizes: Array
    ) -> None:
        """`sizes` is what is known beforehand of each state component's peak."""
        self.problem, self.networks, self.solver = problem, solver.basis.networks, solver
        self.strictness, self.sizes = strictness, sizes
        start, state = problem.initial_time, np.array(problem.initial)
        sides = problem.dynamics.sides(start, state)
        length = 2 * problem.natural_scales.time
        self.legs = [Leg(end, start, state, sides, length) for end in reversed(problem.time)]
        self.peaks = np.abs(state)
        self.cost = self.action = 0.0
        self.attempts = 0
        self.clipped = False  # whether a component was ever too small to be solved relatively

    @property
    def active(self) -> bool:
        return any(leg.active for leg in self.legs)

    @property
    def windows(self) -> int:
        return sum(len(leg.layers) for leg in self.legs)

    @property
    def covered(self) -> float:
        """The fraction of the interval that is solved."""
        forward, backward = self.legs
        return (forward.time - backward.time) / (forward.end - backward.end)

    @property
    def obstacle(self) -> str | None:
        return " ".join(leg.obstacle for leg in self.legs if leg.obstacle) or None

    def advance(self) -> Attempt:
        """Try the next window."""
        self.attempts += 1
        leg = next(leg for leg in self.legs if leg.active)
        end = self._next_end(leg)
        strictness = self.strictness
        floors = np.maximum(strictness.depth * np.maximum(self.peaks, self.sizes), 1e-250)
        attempt = self.solver.solve(leg.time, end, leg.state, leg.sides, floors, strictness.target)
        length, window = abs(end - leg.time), None
        if math.isfinite(attempt.misfit):
            edges = np.array(sorted((leg.time, end)))
            window = Trajectory(self.networks, SPAN, edges, attempt.layer[None])
        acceptable, factor = self._review(attempt, leg, window, floors)
        if window is None or not acceptable:
            self._refuse(leg, attempt, length * factor)
        elif not meets_switch(self.problem, leg, attempt, window, floors):
            self._plan(leg, attempt, length, factor)
            self.clipped |= bool(((attempt.peaks > 0) & (attempt.peaks < floors)).any())
            self._accept(leg, attempt, end)
        return attempt

    def trajectory(self) -> Trajectory:
        """The accepted windows. If there are none, one window that rests at the initial values."""
        forward, backward = self.legs
        start = self.problem.initial_time
        edges = [*reversed(backward.edges), start, *forward.edges]
        layers = [*reversed(backward.layers), *forward.layers]
        if not layers:
            layers = [np.zeros(self.solver.basis.to_layer.shape[:2])]
            layers[0][:, -1] = self.problem.initial[: len(layers[0])]
            end = forward.end if forward.end != start else backward.end
            edges = sorted((start, start + 1e-6 * (end - start)))
        return Trajectory(self.networks, SPAN, np.array(edges), np.array(layers))

    def state_dict(self) -> dict[str, Any]:
        return {
            "strictness": asdict(self.strictness),
            "sizes": self.sizes.tolist(),
            "peaks": self.peaks.tolist(),
            "legs": [leg.state_dict() for leg in self.legs],
            "totals": (float(self.cost), float(self.action), self.attempts, self.clipped),
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.strictness = Strictness(**state["strictness"])
        self.sizes, self.peaks = np.array(state["sizes"]), np.array(state["peaks"])
        self.legs = [Leg.from_state_dict(leg) for leg in state["legs"]]
        self.cost, self.action, self.attempts, self.clipped = state["totals"]

    def _next_end(self, leg: Leg) -> float:
        """Where the next window ends: a switch that is known beforehand becomes its edge."""
        limit = leg.switch[0] if leg.switch else leg.end
        remaining = abs(limit - leg.time)
        end = limit
        if remaining > 1.1 * leg.length:  # two equal windows are better than one and a sliver
            end = leg.time + leg.direction * min(leg.length, remaining / 2)
        return stop_at_timed_switch(self.problem, leg, end)

    def _review(
        self, attempt: Attempt, leg: Leg, window: Trajectory | None, floors: Array
    ) -> tuple[bool, float]:
        """Whether the window is good enough, and the factor for the next one's length."""
        if window is None:
            return False, 0.5 if leg.refusals < 2 else 0.2
        ratio = self.strictness.target / max(attempt.misfit, 1e-300)
        if ratio < 1:
            factor = min(0.8, 0.85 * ratio ** (1 / _ORDER))
            return False, max(0.3, factor) if leg.refusals < 2 else min(0.3, factor)
        if self._steps_over_something(attempt, window, floors):
            return False, 0.3
        factor = min(2.0, 0.87 * ratio ** (1 / _ORDER))
        if self._at_floor(attempt):
            roomy = attempt.misfit < 3 * self.solver.basis.floor
            factor = max(factor, 1.0 if leg.refusals else 1.5 if roomy else 1.1)
        strain = self._strain(attempt, floors) / self.strictness.growth
        if strain > 1.3:
            return False, max(0.1, 0.9 / strain)
        return True, min(max(factor, 0.9), 1 / max(strain, 1e-3))

    def _steps_over_something(self, attempt: Attempt, window: Trajectory, floors: Array) -> bool:
        if hides_a_pulse(self.problem.dynamics, attempt.times, attempt.states):
            return True
        sizes = np.maximum(attempt.peaks, floors)[self.solver.layout.driven]
        impulse = hidden_impulse(self.problem, window, attempt.times, attempt.states)
        return bool((impulse > 10 * self.strictness.target * sizes).any())

    def _at_floor(self, attempt: Attempt) -> bool:
        """Down here the misfit doesn't depend on the length, and can't say how much is spare."""
        return attempt.misfit <= _HEADROOM * self.solver.basis.floor

    def _plan(self, leg: Leg, attempt: Attempt, length: float, factor: float) -> None:
        """Set the next window's length. Where windows are shrinking, expect that to go on."""
        ideal = length * factor
        if length < 0.7 * leg.length and factor >= 1:  # cut short, as by a switch: it says little
            leg.length = max(leg.length, ideal)
            return
        telling = factor < 1.3 and not self._at_floor(attempt)
        trend = ideal / leg.ideal if telling and math.isfinite(leg.ideal) else 1.0
        leg.length, leg.ideal = ideal * min(max(trend, 0.3), 1.0), ideal

    def _strain(self, attempt: Attempt, floors: Array) -> float:
        """By how many e-foldings an error can grow, or a component decays, within the window.

        A window's error is relative to its largest values, so both cost digits. Least squares
        would also hide a fast instability, by trading a tiny jump at the start for its absence.
        """
        some = attempt.jacobian[..., :: max(1, (attempt.jacobian.shape[-1] - 1) // 2)]
        rates = self.solver.layout.eigenvalues(some)
        duration = attempt.times[-1] - attempt.times[0]
        sizes = np.maximum(np.abs(attempt.states), floors[:, None])
        decay = sizes.max(axis=1) / sizes[:, -sizes.shape[1] // 3 :].max(axis=1)
        return max(float((rates.real * duration).max(axis=1).mean()), math.log(decay.max()) / 1.5)

    def _accept(self, leg: Leg, attempt: Attempt, end: float) -> None:
        if abs(end - leg.time) > 1e-8 * leg.length:
            leg.flips = 0
        if leg.switch and leg.switch[0] == end:
            leg.sides, leg.switch = leg.switch[1], None
        leg.edges.append(end)
        leg.layers.append(attempt.layer)
        leg.time, leg.state = end, attempt.end_state
        leg.refusals, leg.undefined = 0, False
        self.peaks = np.maximum(self.peaks, attempt.peaks)
        self.cost += attempt.steps[-1][0]
        self.action += attempt.steps[-1][1]
        recent = abs(end - leg.edges[-_CRAWL]) if len(leg.edges) > _CRAWL else math.inf
        crawling = recent < 1e-4 * abs(end - self.problem.initial_time)
        stuck = crawling or leg.length < self._shortest(leg) or self.peaks.max() > _HUGE
        if leg.active and stuck:
            leg.obstacle = self._diagnose(leg)

    def _refuse(self, leg: Leg, attempt: Attempt, length: float) -> None:
        leg.length = length
        leg.refusals += 1
        leg.undefined = attempt.undefined
        if length < self._shortest(leg):
            leg.obstacle = self._diagnose(leg)

    def _shortest(self, leg: Leg) -> float:
        return max(1e-13 * abs(leg.time), 1e-40 * abs(leg.end - leg.time))

    def _diagnose(self, leg: Leg) -> str:
        """Why windows have shrunk to nothing."""
        near = f"near t = {leg.time:.8g}"
        remedy = "End the interval before that time."
        growth = np.abs(leg.state) / self.problem.natural_scales.state
        if self.peaks.max() > _HUGE:
            return f"The solution outgrows float64 {near}. {remedy}"
        if (
            growth.max() > 1e3
            and np.abs(leg.state[growth.argmax()]) > self.peaks[growth.argmax()] / 2
        ):
            return f"The solution blows up {near}. {remedy}"
        if leg.undefined:
            return f"The force is undefined {near}. Check the domain of its formulas there."
        return f"The force blows up or is undefined {near}. {remedy}"
