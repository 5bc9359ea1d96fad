"""Where a condition on the time can hold, so that a trace skips the branches that no time takes.

A region confines t, or a function of it such as t % 24, to some closed intervals. It may be too
large, which costs a needless call, but never too small.
"""

import math
from itertools import product
from typing import NamedTuple

from neural_ivp.from_scipy.terms import Term

Intervals = list[tuple[float, float]]
Region = dict[int, Intervals]  # by the key of the term that is confined

_SLACK = 1e-13  # relative; covers the rounding of a bound that is solved for
_DEEPEST = 5  # operations, past which a term counts as an unknown function


class _Line(NamedTuple):
    low: float
    high: float
    slope: float
    offset: float
    size: float  # of the numbers whose rounding the offset has


class _BrokenLine(NamedTuple):
    argument: int | None  # None for a constant
    lines: list[_Line]


def region_of(condition: Term, holds: bool) -> Region:
    """Where the condition holds, or else where it fails."""
    template, args = condition.form.template, condition.args
    if template == "not ({})":
        return region_of(args[0], not holds)
    if template == "({}) and ({})":
        a, b = (region_of(arg, holds) for arg in args)
        return intersection(a, b) if holds else {k: _joined(a[k] + b[k]) for k in a.keys() & b}
    gap = _sum(_broken_line(args[0]), _broken_line(args[1]), -1)
    if gap is None or gap.argument is None or (template == "{} == {}" and not holds):
        return {}
    below, above = ({gap.argument: _not_above_zero(_scaled(gap, sign))} for sign in (1, -1))
    if template == "{} == {}":
        return intersection(below, above)
    return below if holds else above


def intersection(a: Region, b: Region) -> Region:
    both = a | b
    for key in a.keys() & b:
        pairs = ((max(p[0], q[0]), min(p[1], q[1])) for p, q in product(a[key], b[key]))
        both[key] = [(low, high) for low, high in pairs if low <= high]
    return both


def is_empty(region: Region) -> bool:
    return not all(region.values())


def _joined(intervals: Intervals) -> Intervals:
    joined: Intervals = []
    for low, high in sorted(intervals):
        if joined and low <= joined[-1][1]:
            low, high = joined[-1][0], max(high, joined.pop()[1])
        joined.append((low, high))
    return joined


def _not_above_zero(function: _BrokenLine) -> Intervals:
    intervals = []
    for low, high, slope, offset, size in function.lines:
        offset -= _SLACK * size
        if slope > 0:
            high = min(high, -offset / slope)
        elif slope < 0:
            low = max(low, -offset / slope)
        if low <= high and (slope or offset <= 0):
            intervals.append((low, high))
    return _joined(intervals)


def _broken_line(term: Term, depth: int = 0) -> _BrokenLine:
    """The term as a piecewise linear function of one other term, or else of itself."""
    template, found = term.form.template, None
    if not (term.args or term.is_complex or template == "t"):
        value = float(template)
        return _BrokenLine(None, [_Line(-math.inf, math.inf, 0, value, abs(value))])
    if term.args and depth < _DEEPEST and not any(arg.is_complex for arg in term.args):
        found = _operation(term, depth + 1)
    return found or _BrokenLine(term.key, [_Line(-math.inf, math.inf, 1, 0, 0)])


def _operation(term: Term, depth: int) -> _BrokenLine | None:
    template = term.form.template
    if template not in ("-{}", "abs({})", "{} + {}", "{} - {}", "{}*{}", "{}/{}"):
        return None
    a, b = (_broken_line(term.args[index], depth) for index in (0, -1))
    match template:
        case "-{}":
            return _scaled(a, -1)
        case "abs({})":
            return _absolute(a)
        case "{} + {}" | "{} - {}":
            return _sum(a, b, 1 if "+" in template else -1)
        case "{}*{}" if a.argument is None:
            return _scaled(b, a.lines[0].offset)
    if b.argument is None and (factor := b.lines[0].offset):
        return _scaled(a, factor if template == "{}*{}" else 1 / factor)
    return None


def _scaled(function: _BrokenLine, factor: float) -> _BrokenLine:
    lines = [
        _Line(low, high, factor * slope, factor * offset, abs(factor) * size)
        for low, high, slope, offset, size in function.lines
    ]
    return _BrokenLine(function.argument, lines)


def _sum(a: _BrokenLine, b: _BrokenLine, sign: int) -> _BrokenLine | None:
    arguments = {a.argument, b.argument} - {None}
    if len(arguments) > 1:
        return None
    lines = [
        _Line(low, high, p.slope + q.slope, p.offset + q.offset, p.size + q.size)
        for p, q in product(a.lines, _scaled(b, sign).lines)
        if (low := max(p.low, q.low)) <= (high := min(p.high, q.high))
    ]
    return _BrokenLine(next(iter(arguments), None), lines)


def _absolute(function: _BrokenLine) -> _BrokenLine:
    lines = []
    for sign in (1, -1):
        for line in _scaled(function, sign).lines:
            positive = _not_above_zero(_scaled(_BrokenLine(None, [line]), -1))
            lines += [line._replace(low=low, high=high) for low, high in positive]
    return _BrokenLine(function.argument, lines)
