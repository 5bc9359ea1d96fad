"""Find a path's switches where the solver didn't, and check that it keeps to its branches."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from neural_ivp._arrays import Array, Mask
from neural_ivp.analysis.block import Block
from neural_ivp.analysis.path import Indices, Junction, Path
from neural_ivp.expressions.switches import next_branches

_SURVEY = 2048  # points along the whole path, at least
_ZOOM = np.linspace(0, 1, 17)
_NARROWEST = 1e-12  # of a window. The crossing's offset makes up for the rest
_MOST_BRACKETS = 20_000
_DIP_ZOOMS = 9
_EPSILON = float(np.finfo(np.float64).eps)


def with_branches(path: Path) -> Path:
    """Cut a lone path whose `branches` are not known where the networks cross a switch."""
    if path.branches is not None or not path.dynamics.switch_count:
        return path
    crossed, fractions = _crossings(path)
    parents, cuts = list[int](), list[tuple[float, float]]()
    for segment, (begin, end) in enumerate(zip(path.begin, path.end, strict=True)):
        inner = np.sort(fractions[crossed == segment])[:: 1 if end > begin else -1]
        gaps = np.minimum(np.abs(np.diff(inner, prepend=begin)), np.abs(end - inner))
        own = [begin, *inner[gaps > _NARROWEST], end]
        parents += [segment] * (len(own) - 1)
        cuts += pairwise(own)
    begins, ends = np.array(cuts).T
    path = replace(path, window=path.window[parents], run=path.run[parents], begin=begins, end=ends)
    branches = _branches(path, np.arange(len(parents)), begins, ends, np.array([0.47]))[..., 0]
    changed = (branches[:, 1:] != branches[:, :-1]) & ~path.opens_run[1:]
    junctions = tuple(
        Junction(before, before + 1, tuple(np.flatnonzero(changed[:, before]).tolist()))
        for before in np.flatnonzero(changed.any(axis=0)).tolist()
    )
    return replace(path, branches=branches, junctions=junctions)


def _crossings(path: Path) -> tuple[Indices, Array]:
    """Segments, and fractions of their windows. Each part of a bracket that changes counts."""
    segment, begin, end = np.arange(len(path.window)), path.begin, path.end
    points = np.linspace(0, 1, max(65, _SURVEY // len(segment)))
    while True:
        branches = np.nan_to_num(_branches(path, segment, begin, end, points))
        which, place = np.nonzero((np.diff(branches) != 0).any(axis=0))
        low, high = points[place], points[place + 1]
        segment, begin, end = segment[which], begin[which], end[which]
        begin, end = begin * (1 - low) + end * low, begin * (1 - high) + end * high
        if not 0 < len(segment) < _MOST_BRACKETS or np.abs(end - begin).max() < _NARROWEST / 2:
            return segment, (begin + end) / 2
        points = _ZOOM


def _branches(path: Path, segment: Indices, begin: Array, end: Array, points: Array) -> Array:
    times = path.times(segment, np.outer(begin, 1 - points) + np.outer(end, points))
    return np.asarray(path.dynamics.branches(times, path.sample(segment, begin, end, points)))


def margins(block: Block, panels: Indices, t: Array, y: Array) -> tuple[Array, Mask]:
    """How far each switch is from leaving its branch, and whether it would leave upwards."""
    assert block.branches is not None
    dynamics, branches = block.dynamics.take(panels), block.branches[:, panels]
    lower, upper = dynamics.bounds(branches)
    values = dynamics.switches(t, y, branches)
    return np.minimum(values - lower, upper - values), upper - values < values - lower


def force_jump(
    block: Block, panels: Indices, t: Array, y: Array, leaving: Mask, upwards: Mask
) -> Array:
    """By how much the force differs beyond the switches that are `leaving`, at one point a panel.

    It is infinite where an event would reset the state or stop the run.
    """
    assert block.branches is not None
    problem, dynamics = block.path.problem, block.dynamics.take(panels)
    here = block.branches[:, panels]
    there = next_branches(here, np.where(upwards, 1.0, -1.0) * leaving)
    jump = np.abs(dynamics.force(t, y, there) - dynamics.force(t, y, here))
    jump[np.isnan(jump)] = 0.0  # a branch such as x^1.5 has no value on the other side
    if matters := [i for i, event in enumerate(problem.events) if event.resets or event.stop]:
        jump[:, problem.events_fired(t, y, here, there, dynamics)[matters].any(axis=0)] = np.inf
    return np.asarray(jump[..., 0])


def missed_impulse(block: Block, uncertainty: Array) -> Array:
    """The impulse of any branch that the path enters unnoticed, or might enter within its error.

    `uncertainty` is (state, panels), and the result (coordinates, panels).
    """
    t, y = block.times, block.sampled
    margin, upwards = margins(block, np.arange(len(block)), t, y)
    spread = np.broadcast_to((uncertainty + 1e-13 * block.peaks)[..., None], y.shape)
    balls = block.dynamics.enclose(t, 4 * _EPSILON * np.abs(t), y, spread, block.branches)
    typical = np.median(np.nan_to_num(np.abs(balls.switches)), axis=-1, keepdims=True)
    floor = 1e-13 * typical * ~block.dynamics.timed[:, None, None]
    noise = 3 * np.nan_to_num(balls.switch_radius, posinf=np.inf) + floor
    impulse = np.zeros(block.force.shape[:2])
    outside = (margin < -noise - 1e-10 * typical) | _loses_a_tie(block, margin)
    _add_jumps(impulse, block, outside, upwards)
    _add_grazes(impulse, block, margin, noise, outside)
    _add_blurs(impulse, block, margin, upwards)
    _add_stalls(impulse, block, (margin < 0) & ~outside, upwards, spread)
    return impulse


def _loses_a_tie(block: Block, margin: Array) -> Mask:
    """Whether a switch rests, for a whole panel, on a breakpoint that another branch owns."""
    tied = (margin == 0).all(axis=-1, keepdims=True)
    if tied.any():
        assert block.branches is not None
        values = block.dynamics.switches(block.times, block.sampled, block.branches)
        wrong = block.dynamics.switch_table.pieces(values) != block.branches
        tied &= wrong.all(axis=-1, keepdims=True) & (block.branches % 1 == 0)
    return np.asarray(tied)


def lingering_impulse(block: Block, corrected: Array, uncertainty: Array) -> Array:
    """The same for a branch that only the `corrected` path enters, away from any junction."""
    t, impulse = block.times, np.zeros(block.force.shape[:2])
    margin, upwards = margins(block, np.arange(len(block)), t, corrected)
    beyond = (margin < 0) & ~block.dynamics.timed[:, None, None]
    if not beyond[..., 1:-1].any():
        return impulse
    spread = np.broadcast_to((uncertainty + 1e-13 * block.peaks)[..., None], corrected.shape)
    balls = block.dynamics.enclose(t, 4 * _EPSILON * np.abs(t), corrected, spread, block.branches)
    noise = 3 * np.nan_to_num(balls.switch_radius, nan=np.inf, posinf=np.inf)
    near, special = margin < noise, ~_plain_edges(block)
    beyond &= margin < -noise
    beyond &= ~(special[:, :1] & np.logical_and.accumulate(near, axis=-1))
    beyond &= ~(special[:, 1:] & np.logical_and.accumulate(near[..., ::-1], axis=-1)[..., ::-1])
    beyond[..., [0, -1]] = False
    beyond[:, np.abs(block.steps) < 1e-7 * block.path.lengths.max()] = False
    _add_jumps(impulse, block, beyond, upwards)
    return impulse


def _add_blurs(impulse: Array, block: Block, margin: Array, upwards: Mask) -> None:
    """Count the time for which a switch's own rounding hides which side the path is on."""
    t, points, steps = block.times, block.rule.points, np.abs(block.steps)[:, None]
    blur = block.dynamics.switch_function.rounding(t, block.sampled, block.branches)
    depth = np.nan_to_num(blur, posinf=0.0) - np.abs(margin)
    if not (depth > 0).any():
        return
    slopes = np.abs(np.gradient(margin, points, axis=-1))
    durations = steps * np.minimum(depth / slopes, np.gradient(points))
    hidden = durations > 100 * _EPSILON * np.abs(t) + 1e-13 * steps
    _add_jumps(impulse, block, hidden, upwards, np.where(hidden, durations, 0.0).max(axis=0))


def _add_stalls(impulse: Array, block: Block, beyond: Mask, upwards: Mask, spread: Array) -> None:
    """A path may rest a hair beyond a switch, unless its branch's formula ends at that switch."""
    beyond[..., [0, -1]] = False
    if beyond.any():
        t, y = block.times, block.sampled
        radius = block.dynamics.enclose(t, 0 * t, y, 4 * spread, block.branches).force_radius
        _add_jumps(impulse, block, beyond & ~(radius < np.inf).all(axis=0), upwards)


def _add_jumps(
    impulse: Array, block: Block, leaving: Mask, upwards: Mask, durations: Array | None = None
) -> None:
    """At the points where a switch is `leaving`, by default for all the time about each."""
    panels, points = np.nonzero(leaving.any(axis=0))
    if not len(panels):
        return
    at = ..., panels, points, None
    jump = force_jump(block, panels, block.times[at], block.sampled[at], leaving[at], upwards[at])
    if durations is None:
        durations = np.outer(np.abs(block.steps), np.gradient(block.rule.points))
    else:  # the time of an event at a panel's edge is judged with that event
        jump[np.isinf(jump) & (points % block.rule.size == 0)] = 0.0
    np.add.at(impulse.T, panels, (jump * durations[panels, points]).T)


def _is_tangent(margin: Array, points: Array) -> Mask:
    """Whether a margin leaves the first and the last point much faster than a line would."""
    edges, near, far = [0, -1], [1, -2], [2, -3]
    slopes = [
        (margin[..., each] - margin[..., edges]) / np.abs(points[each] - points[edges])
        for each in (near, far)
    ]
    return np.asarray(slopes[1] > 2 * slopes[0])


def _plain_edges(block: Block) -> Mask:
    """Whether each panel begins, and ends, at no junction and not at the start: (panels, 2)."""
    path, segment = block.path, block.panels.segment
    special = np.zeros((len(path.run) + 1, 2), bool)  # the last row is for NONE
    special[:-1, 0] = path.opens_run
    for before, after, *_ in path.junctions:
        special[after, 0] = special[before, 1] = True
    return ~(special[segment] & np.column_stack((block.opens_segment, block.closes_segment)))


def _add_grazes(impulse: Array, block: Block, margin: Array, noise: Array, outside: Mask) -> None:
    """Follow each dip of a margin between the points down to its lowest value."""
    # A dip may lie midway between an edge and the next point, so an edge has the two next ones.
    rule, beside = block.rule, [2, *range(margin.shape[-1]), -3]
    sides = margin[..., beside]
    rise = np.maximum(sides[..., :-2], sides[..., 2:]) - margin
    lowest = (margin < sides[..., :-2]) & (margin <= sides[..., 2:])
    dips = lowest & (margin - rise < noise) & (rise > 3 * noise) & ~outside
    touching = (margin <= noise)[..., [0, -1]] & dips[..., [0, -1]]
    if touching.any():  # a crossing at the edge is no dip
        dips[..., [0, -1]] &= ~touching | (_is_tangent(margin, rule.points) & _plain_edges(block))
    switches, panels, points = found = np.nonzero(dips)
    if not len(panels):
        return
    low, high = (rule.points[(points + side).clip(0, rule.size)] for side in (-1, 1))
    gaps, each = np.abs(np.diff(rule.points[beside])), np.arange(len(panels))
    width = (gaps[points] + gaps[points + 1]) * np.abs(block.steps[panels])
    for _ in range(_DIP_ZOOMS):
        fractions = np.outer(low, 1 - _ZOOM) + np.outer(high, _ZOOM)
        t, y = block.between(panels, fractions)
        values, upwards = margins(block, panels, t, y)
        least = np.nan_to_num(values[switches, each], nan=np.inf).argmin(axis=1)
        low, high = (fractions[each, (least + side).clip(0, len(_ZOOM) - 1)] for side in (-1, 1))
    # No error of the state moves a switch that goes by the clock, but a touch may fire an event.
    certain = block.dynamics.timed & ~block.dynamics.triggering
    reach = np.where(certain[switches], -noise[found], noise[found])
    depth = reach - values[switches, each, least]
    if (near := depth > 0).any():
        each, least, panels = each[near], least[near], panels[near]
        # Switches on one surface, such as the tables of a spline's coefficients, go together.
        leaving = values[:, each, least, None] == values[switches[near], each, least, None]
        at = t[each, least, None], y[:, each, least, None]
        ways = leaving, upwards[:, each, least, None]
        durations = (2 * width * np.sqrt(depth / rise[found]))[near]
        durations = np.minimum(durations, 2 * depth[near] / _push_back(block, panels, *at, *ways))
        np.add.at(impulse.T, panels, (force_jump(block, panels, *at, *ways) * durations).T)


def _push_back(
    block: Block, panels: Indices, t: Array, y: Array, leaving: Mask, upwards: Mask
) -> Array:
    """The speed at which the force beyond a switch drives the path back, or else zero.

    Such a force acts only for as long as it takes to undo the depth of a graze.
    """
    assert block.branches is not None
    dynamics, here = block.dynamics.take(panels), block.branches[:, panels]
    if not dynamics.can_slide.any():
        return np.zeros(len(panels))
    there = next_branches(here, np.where(upwards, 1.0, -1.0) * leaving)
    change = block.layout.rate(0 * y, dynamics.force(t, y, there) - dynamics.force(t, y, here))
    rates = (dynamics.switch_gradients(t, y, here)[1] * change).sum(axis=1)
    pushes = np.where(upwards, -rates, rates) * np.sign(block.steps[panels, None]) * (here % 1 == 0)
    least = np.where(leaving, pushes, np.inf).min(axis=0)[:, 0]
    return np.where(least > 0, least, 0.0)  # never −0, since it is divided by
