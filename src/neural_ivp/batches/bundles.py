"""Select, join and evaluate the members of bundles."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from neural_ivp._arrays import Array, Indices
from neural_ivp.networks.bundle import Bundle

_BY_WINDOW = ("starts", "ends", "layers", "branches")
_BY_MEMBER = ("marks", "misses", "stopped_by", "landings")
_POINTS = 1024  # at a time; their features stay in the processor's cache


def select(bundle: Bundle, members: Indices) -> Bundle:
    """These members, numbered from 0 in this order."""
    counts = np.diff(bundle.first)[members]
    first = np.concatenate(([0], np.cumsum(counts)))
    windows = np.arange(first[-1]) + np.repeat(bundle.first[members] - first[:-1], counts)
    parts: dict[str, Any] = {name: getattr(bundle, name)[windows] for name in _BY_WINDOW}
    for name in _BY_MEMBER:
        own = getattr(bundle, name)
        parts[name] = {new: own[old] for new, old in enumerate(members.tolist()) if old in own}
    return replace(bundle, first=first, **parts)


def substitute(bundle: Bundle, members: Indices, others: Bundle) -> Bundle:
    """`bundle`, with the members of `others` in place of `members`."""
    count, order = len(bundle), np.arange(len(bundle))
    parts: dict[str, Any] = {
        name: np.concatenate((getattr(bundle, name), getattr(others, name))) for name in _BY_WINDOW
    }
    for name in _BY_MEMBER:
        added = {count + member: value for member, value in getattr(others, name).items()}
        parts[name] = getattr(bundle, name) | added
    first = np.concatenate((bundle.first[:-1], bundle.first[-1] + others.first))
    order[members] = count + np.arange(len(members))
    return select(replace(bundle, first=first, **parts), order)


def extents(bundle: Bundle) -> Array:
    """The interval that each member covers, as (members, 2), not measured from the origin."""
    offsets = np.column_stack((bundle.starts[bundle.first[:-1]], bundle.ends[bundle.first[1:] - 1]))
    times = bundle.origin + offsets
    for end in bundle.time:  # adding the origin back must not move an end by rounding
        times[offsets == end - bundle.origin] = end
    return times


def evaluate(bundle: Bundle, times: Array, derivatives: bool = False) -> Array:
    """Positions, or jets, as (1 or 3, coordinates, members, times). NaN outside a member's ends.

    `times` are the same for all members, or (members, times).
    """
    low, high = extents(bundle).T[..., None]
    times = np.broadcast_to(times, (len(bundle), times.shape[-1]))
    member, column = np.nonzero((low <= times) & (times <= high))
    offsets = times[member, column] - bundle.origin
    window = _windows(bundle, member, offsets)
    jets = np.full((3 if derivatives else 1, bundle.layers.shape[1], *times.shape), np.nan)
    for part in _parts(len(member), _POINTS):
        found = _jets(bundle, window[part], offsets[part], derivatives)
        jets[:, :, member[part], column[part]] = found
    for index, landings in bundle.landings.items():
        for place, jet in landings.items():
            end = high[index] if place else low[index]
            jets[:, :, index, times[index] == end] = jet[: len(jets), :, None]
    return jets


def _parts(count: int, size: int) -> Sequence[slice]:
    return [slice(start, start + size) for start in range(0, count, size)]


def _windows(bundle: Bundle, member: Indices, offsets: Array) -> Indices:
    """At an edge, the later window to be solved applies."""
    # NumPy orders complex numbers by their real parts first: here by member, then by time.
    owners = np.repeat(np.arange(len(bundle)), np.diff(bundle.first))
    window = np.searchsorted(owners + 1j * bundle.starts, member + 1j * offsets, side="right") - 1
    window -= (offsets < bundle.start) & (offsets == bundle.starts[window])
    return np.maximum(window, bundle.first[member])


def _jets(bundle: Bundle, window: Indices, offsets: Array, derivatives: bool) -> Array:
    (low, high), starts = bundle.span, bundle.starts[window]
    lengths = bundle.ends[window] - starts
    inputs = low + (high - low) * ((offsets - starts) / lengths).clip(0.0, 1.0)
    (features,) = bundle.networks.hidden.features(inputs, derivatives)
    jets = np.einsum("kpf,pcf->kcp", features, bundle.layers[window])
    return np.asarray(jets * ((high - low) / lengths) ** np.arange(len(jets))[:, None, None])
