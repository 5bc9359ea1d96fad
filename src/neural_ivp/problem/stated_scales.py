"""The key `scales`."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from neural_ivp._errors import InputError, suggest
from neural_ivp.expressions.syntax import stem
from neural_ivp.problem.constants import Constants
from neural_ivp.problem.equations import Equations
from neural_ivp.problem.scales import Scales


class StatedScales(NamedTuple):
    time: float | None
    lengths: dict[str, float]  # by coordinate

    def completed(self, equations: Equations, natural: Callable[[], Scales]) -> Scales:
        """`natural` is called only if something is left unstated."""
        if self.time is None and not self.lengths:
            return natural()
        tau, names = self.time or natural().time, equations.coordinates
        lengths = np.array(
            [self.lengths.get(q) or natural().lengths[i] for i, q in enumerate(names)]
        )
        speeds = lengths[np.array(equations.orders) == 2] / tau
        return Scales(tau, lengths, np.concatenate([lengths, speeds]))


def read_scales(
    stated: Mapping[str, Any], constants: Constants, equations: Equations
) -> StatedScales:
    def positive(key: str, entry: float | str) -> float:
        value = constants.real(f"scales.{key}", entry)
        if value <= 0:
            raise InputError(f"scales.{key}: {value:g} is not positive. Give a typical size.")
        return value

    tau = positive("tau", stated["tau"]) if "tau" in stated else None
    visible = equations.coordinates[: equations.visible]
    entries = stated.get("lambda", {})
    if not isinstance(entries, dict):
        return StatedScales(tau, dict.fromkeys(visible, positive("lambda", entries)))
    # The name of a complex coordinate stands for both its parts, and an array's for all elements.
    meanings: dict[str, list[str]] = {}
    for name, q in zip(visible if entries else (), equations.state, strict=False):
        for spelling in {name, stem(name), q.name, stem(q.name)}:
            meanings.setdefault(spelling, []).append(name)
    lengths: dict[str, float] = {}
    for key, entry in entries.items():
        if key not in meanings:
            hint = suggest(key, dict.fromkeys(map(stem, visible)))
            raise InputError(f"scales.lambda: {key} is not a coordinate. {hint}")
        lengths |= dict.fromkeys(meanings[key], positive(f"lambda.{key}", entry))
    return StatedScales(tau, lengths)
