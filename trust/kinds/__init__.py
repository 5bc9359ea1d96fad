"""The kinds of problem. A family is a function that draws a model; add one to a kind's list."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from trust.case import Model
from trust.draw import Draw
from trust.kinds import (
    cancellation,
    endpoints,
    events,
    extremes,
    fits,
    ordinary,
    oscillations,
    pulses,
    switches,
    zeros,
)


class Kind(NamedTuple):
    share: int  # of every thousand problems
    families: Sequence[Callable[[Draw], Model]]


KINDS = {
    "Pulses in time": Kind(100, pulses.IN_TIME),
    "Pulses in the state": Kind(50, pulses.IN_STATE),
    "Narrow switches and poles": Kind(70, switches.NARROW),
    "Two endpoints": Kind(25, endpoints.FAMILIES),
    "Lost and resting coordinates": Kind(70, zeros.RESTING),
    "Fast and resonant oscillations": Kind(40, oscillations.FAST),
    "Cancellation": Kind(80, cancellation.FAMILIES),
    "Underflow": Kind(15, extremes.UNDERFLOW),
    "Coincident switches, sensitivities": Kind(50, switches.SENSITIVE),
    "Singular starts": Kind(40, extremes.SINGULAR),
    "Absent species": Kind(50, zeros.ABSENT),
    "Complex coordinates": Kind(60, oscillations.COMPLEX),
    "Far times": Kind(50, extremes.FAR),
    "Huge rates and blow-ups": Kind(25, extremes.HUGE),
    "Stiff systems": Kind(50, ordinary.STIFF),
    "Events and sliding": Kind(70, events.FAMILIES),
    "Fits with wrong minima": Kind(3, fits.FAMILIES),
    "Ordinary problems": Kind(152, ordinary.FAMILIES),
}
