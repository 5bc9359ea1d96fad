"""Why a run misses its tolerance. docs/trust.md explains each word."""

from typing import Literal, NamedTuple

Cause = Literal[
    "blow_up",
    "cancellation",
    "chaos",
    "chatter",
    "collapsed",
    "diverged",
    "epochs",
    "events_pile_up",
    "fit",
    "impulse",
    "input_range",
    "network",
    "no_path",
    "no_stop",
    "reference",
    "rounding",
    "singular",
    "time_rounding",
    "undefined",
    "underflow",
    "unresolved",
]


class Miss(NamedTuple):
    """A cause, and a sentence or two that explain it and give the remedy."""

    cause: Cause
    message: str
