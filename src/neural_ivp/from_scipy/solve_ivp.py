"""SciPy's call."""

import functools
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from neural_ivp._arrays import Array
from neural_ivp.api import run_solver
from neural_ivp.config.compatibility import settings_for
from neural_ivp.config.options import compose_options
from neural_ivp.from_scipy import arguments
from neural_ivp.from_scipy.events import Event, read_events
from neural_ivp.from_scipy.result import DenseOutput, OdeResult, States, unchanging
from neural_ivp.from_scipy.traced_problem import TracedProblem
from neural_ivp.from_scipy.tracing import UserFunction
from neural_ivp.problem import Problem
from neural_ivp.solution.run import Run

_PER_WINDOW = 16  # times that are returned without t_eval; a window can hold a whole oscillation
_CHECKS = 100  # real calls along the solved path
_REACHABLE = 1e-10  # a tolerance on the whole interval that rounding seldom rules out


def solve_ivp(
    fun: Callable[..., ArrayLike],
    t_span: Sequence[float],
    y0: ArrayLike,
    method: Any = "RK45",
    t_eval: ArrayLike | None = None,
    dense_output: bool = False,
    events: Any = None,
    vectorized: bool = False,
    args: Sequence[Any] | None = None,
    **options: Any,
) -> OdeResult:
    """Solve dy/dt = fun(t, y, *args), with the arguments and result of SciPy's function.

    `fun` and the events are traced into formulas, which are checked against real calls.
    docs/from-scipy.md lists what can be traced, and what differs from SciPy.

    Args:
        method: Has no effect; the solver finds stiffness for itself.
        **options: `rtol` bounds the error on the whole interval, relative to each component's
            largest size (default 1e-8). `max_step` bounds the gaps in the returned `t`. SciPy's
            other options have no effect. Any option of `solve` may be given too.

    Returns:
        SciPy's fields, where `success` also means that the error is within `rtol`; and
        `error_estimate`, `valid_until`, `cause` and `solution`, which is a `Solution`.

    Raises:
        InputError: An argument can't be used, or a function can't be traced.
    """
    arguments.check_method(method)
    span, start = arguments.interval(t_span), arguments.initial_state(y0)
    times = None if t_eval is None else arguments.output_times(t_eval, *span)
    settings, max_step = arguments.settings(options)
    extra = arguments.extra_arguments(args)
    force = UserFunction("fun", fun, extra, vectorized)
    watched = [] if events is None else read_events(events, extra, force, span, start)
    if span[0] == span[1] or not len(start) or any(e.at_start and e.limit == 1 for e in watched):
        result = _at_once(span, start, times, watched)
    else:
        traced = TracedProblem(force, watched, span, start)
        run = _solve(traced.problem, settings, relax="rtol" in options)
        result = _result(traced, run, span, start, times, max_step, watched)
    if result.cause == "input_range":
        result.message += (
            " That table is an interpolant which raises an error or gives NaN past its ends: give "
            "it a fill_value or extrapolate=True."
        )
    if events is None:
        result.t_events = result.y_events = None
    result.update(sol=result.sol if dense_output else None, nfev=force.calls, njev=0, nlu=0)
    return result


def _solve(problem: Problem, settings: dict[str, Any], relax: bool) -> Run:
    """An rtol such as 1e-13 suits SciPy's steps, but is often past float64 for a whole path."""
    progress = settings.pop("progress", False)

    def solve(**changes: Any) -> Run:
        chosen = settings_for(compose_options(settings | changes), problem)
        return run_solver(problem, chosen, progress)

    run = solve()
    tolerance, result = run.settings.tolerance, run.result
    if relax and tolerance < _REACHABLE and result.cause in ("rounding", "chaos", "network"):
        relaxed = solve(tolerance=_REACHABLE)
        if relaxed.passed:
            warnings.warn(
                f"rtol={tolerance:.2g} can't be met on the whole interval in float64. The error "
                f"is within {_REACHABLE:g}.",
                stacklevel=3,
            )
            return relaxed
    return run


def _result(
    traced: TracedProblem,
    run: Run,
    span: tuple[float, float],
    y0: np.ndarray,
    times: Array | None,
    max_step: float,
    events: Sequence[Event],
) -> OdeResult:
    trajectory, solution, forwards = run.trajectory, run.solution, span[0] < span[1]
    edges = trajectory.edges if forwards else trajectory.edges[::-1]
    # Spread over the windows, and over each window by the golden ratio, so that nothing aliases.
    places = np.linspace(0, len(edges) - 1, _CHECKS, endpoint=False) // 1
    places += np.arange(1, _CHECKS + 1) * (math.sqrt(5) - 1) / 2 % 1
    checked = np.interp(places, np.arange(len(edges)), edges)
    traced.check(checked, trajectory.positions(checked))

    evaluate = States(trajectory, traced.rows, span[0], y0)
    if times is None:
        times = _filled(edges, max_step)
    times = times[(trajectory.time[0] <= times) & (times <= trajectory.time[1])]
    t_events = []
    for event in events:
        found = [*[span[0]] * event.at_start, *event.times(solution.events, forwards)]
        end = float(edges[-1])
        if end == span[1] and end not in found[-1:] and _ends_on(event, end, edges[-2], evaluate):
            found.append(end)
        t_events.append(np.array(found))
    stopped = any(0 < event.limit <= len(t) for event, t in zip(events, t_events, strict=True))
    return OdeResult(
        message=solution.message,
        success=run.passed,
        status=int(stopped) if run.passed else -1,
        t=times,
        y=evaluate(times),
        sol=DenseOutput(edges, evaluate),
        t_events=t_events,
        y_events=[evaluate(t).T if len(t) else np.empty(0) for t in t_events],
        error_estimate=solution.error_estimate,
        valid_until=solution.valid_until if forwards else solution.valid_from,
        cause=solution.cause,
        solution=solution,
    )


def _ends_on(event: Event, end: float, earlier: float, evaluate: Callable[..., Any]) -> bool:
    """Whether the event's function reaches zero, in its direction, exactly as the interval ends."""
    before, last = (
        event.function(t, evaluate(t)[:, 0])[0] for t in (end + 1e-6 * (earlier - end), end)
    )
    return bool(last == 0 and before != 0 and before * event.direction <= 0)


def _filled(edges: Array, max_step: float) -> Array:
    """Evenly spaced times in each window, close enough for a smooth plot."""
    counts = np.maximum(_PER_WINDOW, np.ceil(np.abs(np.diff(edges)) / max_step * (1 + 1e-9)))
    places = np.append(0, np.cumsum(counts))
    times = np.interp(np.arange(places[-1] + 1), places, edges)
    return times[np.append(True, np.diff(times) != 0)]


def _at_once(
    span: tuple[float, float], y0: np.ndarray, times: Array | None, events: Sequence[Event]
) -> OdeResult:
    """The result where there is nothing to solve: no interval, no state, or a stop at the start."""
    stopped = any(event.at_start and event.limit == 1 for event in events)
    ends = np.array([span[0], span[0] if stopped else span[1]])
    times = ends if times is None else times[(ends.min() <= times) & (times <= ends.max())]
    evaluate = functools.partial(unchanging, y0)
    return OdeResult(
        message="A terminal event is zero at the start."
        if stopped
        else "Nothing was to be solved.",
        success=True,
        status=int(stopped),
        t=times,
        y=evaluate(times),
        sol=DenseOutput(ends, evaluate),
        t_events=[ends[: int(event.at_start)] for event in events],
        y_events=[y0[None] if event.at_start else np.empty(0) for event in events],
        error_estimate=0.0,
        valid_until=float(ends[1]),
        cause=None,
        solution=None,
    )
