"""Why a march ends early, in words."""

from typing import Any

import numpy as np

from neural_ivp._arrays import Array
from neural_ivp._causes import Miss
from neural_ivp.problem import Problem
from neural_ivp.solvers.windows.front import Front

HUGE = 1e280
REVIEW_EVERY = 1000  # attempts
_SHRINKING = 5  # intervals between firings that must shrink alike before they count as a pile-up


class Endings:
    """Times are given as measured from `origin`, and are reported as the problem has them."""

    def __init__(self, problem: Problem, origin: float) -> None:
        self._problem, self._origin = problem, origin
        self._start = problem.initial_time - origin

    def _at(self, time: float) -> str:
        return f"{self._problem.variable} = {self._origin + time:.8g}"

    def stuck(self, front: Front, member: int, peaks: Array) -> Miss:
        """Why windows have shrunk to nothing. `peaks` are the member's own."""
        near, state = f"near {self._at(front.time[member])}", np.abs(front.state[:, member])
        remedy = "End the interval before that time."
        growth = state / self._problem.natural_scales.state
        if peaks.max() > HUGE:
            return Miss("blow_up", f"The solution outgrows float64 {near}. {remedy}")
        if growth.max() > 1e3 and state[growth.argmax()] > peaks[growth.argmax()] / 2:
            return Miss("blow_up", f"The solution blows up {near}. {remedy}")
        if front.undefined[member]:
            advice = "Check the domain of its formulas there, or end the run there with stop."
            return Miss("undefined", f"The force is undefined {near}. {advice}")
        return Miss("singular", f"The force or its slope blows up {near}. {remedy}")

    def chatter(self, time: float) -> Miss:
        return Miss(
            "chatter",
            f"The force switches back and forth without end at {self._at(time)}. Smooth its "
            "jump, say sign(v) to tanh(v/1e-6).",
        )

    def left_table(self, time: float, name: str) -> Miss:
        return Miss(
            "input_range",
            f"The argument of the input {name} leaves its table at {self._at(time)}. Extend the "
            "table, or end the interval before that.",
        )

    def no_stop(self, time: float) -> Miss:
        return Miss(
            "no_stop",
            f"The stop has not come by {self._at(time)}, and is coming no nearer. Check its "
            "condition, or give time a finite end.",
        )

    def pile_up(self, event: int, time: float, limit: float) -> Miss:
        name = self._problem.events[event].name
        return Miss(
            "events_pile_up",
            f"The event {name} fires ever more often: its times pile up at {self._at(limit)}, "
            f"and the run ends at {self._at(time)}. End the interval before that, or add a stop.",
        )

    def piling_up(self, instants: list[dict[str, Any]], end: float) -> Miss | None:
        """Whether the last event's intervals shrink geometrically, and their limit is near."""
        for event in instants[-1]["events"]:
            times = [each["time"] for each in instants[-50:] if event in each["events"]]
            if len(times) < _SHRINKING + 2 or self._problem.events[event].times:
                continue
            gaps = np.diff(times[-_SHRINKING - 2 :])
            ratios = gaps[1:] / gaps[:-1]
            ratio = ratios[-1]
            if ratios.max() < 1 and np.ptp(ratios) < 0.1 * (1 - ratio):
                rest = gaps[-1] * ratio / (1 - ratio)
                began = next(each["time"] for each in instants if event in each["events"])
                if abs(rest) < min(1e-4 * abs(times[-1] - began), abs(end - times[-1])):
                    return self.pile_up(event, times[-1], times[-1] + rest)
        return None

    def review(self, front: Front, member: int, peaks: Array, spare: int) -> Miss | None:
        """Whether the pace of the last attempts says that `spare` more won't reach the end."""
        time = front.time[member]
        older, old = front.reviewed_at[:, member]
        pace, earlier = abs(time - old), abs(old - older)
        if pace < 1e-4 * abs(time - self._start) and pace < 0.5 * earlier:
            return self.stuck(front, member, peaks)
        if not earlier:
            return None
        reviews = spare / REVIEW_EVERY
        if np.isinf(front.end):
            if any(event.stop and event.times for event in self._problem.events):
                return None
            before, now = front.recent_margins[..., member]
            nearing = (now > 0) & (now < (before - now) * 10 * reviews)
            return None if nearing.any() else self.no_stop(time)
        before, now = front.recent_peaks[..., member]
        easing = pace > 1.1 * earlier or (now < 0.8 * before).any()
        needed = abs(front.end - time) / max(pace, 1e-300)
        if easing or needed < 2 * reviews or any(event.stop for event in self._problem.events):
            return None
        return Miss(
            "epochs",
            f"At its pace up to {self._at(time)}, the run needs about "
            f"{needed * REVIEW_EVERY:.1e} more attempts at a window, and has {spare}. Raise "
            "epochs, or shorten the interval.",
        )
