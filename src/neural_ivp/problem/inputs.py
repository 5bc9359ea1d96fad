"""The key `inputs`: tables as functions of one argument."""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from neural_ivp import _limits as limits
from neural_ivp._errors import InputError
from neural_ivp.expressions.interpolant import Interpolant
from neural_ivp.problem.document import Document
from neural_ivp.tables import Origin, read_table
from neural_ivp.tables.observations import stored_origin
from neural_ivp.tables.origin import most_telling
from neural_ivp.tables.table import Curve, blaming


@dataclass(frozen=True)
class Input:
    """The columns are the bytes of float64 arrays, which hash and compare quickly."""

    name: str
    interpolation: str
    argument: bytes = field(repr=False)
    value: bytes = field(repr=False)

    @property
    def interpolant(self) -> Interpolant:
        return _interpolant(self)


@functools.lru_cache(maxsize=64)
def _interpolant(table: Input) -> Interpolant:
    knots, values = np.frombuffer(table.argument), np.frombuffer(table.value)
    return Interpolant(table.name, knots, values, table.interpolation)


def read_inputs(document: Document) -> tuple[Input, ...]:
    """Read the tables, and put their columns in the document, which then needs no other file.

    Dated tables count from the earliest moment in any of them. If some were read before, as in a
    stored problem that is edited, their zero stays.
    """
    curves = {name: _curve(name, given) for name, given in document.get("inputs", {}).items()}
    dated = {name: curve.origin for name, curve in curves.items() if curve.origin}

    def delay(name: str, zero: Origin | None) -> float:
        with blaming(f"inputs.{name}"):
            return dated[name].since(zero) if zero and name in dated else 0.0

    zero = shared_origin(document)
    if not zero and (model := most_telling(dated.values())):
        alike = [name for name, origin in dated.items() if origin.kind == model.kind]
        zero = dated[min(alike, key=lambda name: delay(name, model))]
    inputs = []
    for name, (x, y, origin) in curves.items():
        x, kind = x + delay(name, zero), document["inputs"][name]["interpolation"]
        plain = {"argument": x.tolist(), "value": y.tolist(), "interpolation": kind}
        document["inputs"][name] = plain | ({"origin": zero.to_plain()} if origin and zero else {})
        inputs.append(Input(name, kind, x.tobytes(), y.tobytes()))
    return tuple(inputs)


def shared_origin(document: Document) -> Origin | None:
    """The zero of time of the document's dated tables, as far as these have been read."""
    with blaming("data"):
        origins = [stored_origin(document.get("data"))]
    for name, given in document.get("inputs", {}).items():
        with blaming(f"inputs.{name}"):
            origins.append(Origin.from_plain(given["origin"]) if "origin" in given else None)
    return next(filter(None, origins), None)


def _curve(name: str, given: dict[str, Any]) -> Curve:
    source = given.get("file") or {key: given.get(key) for key in ("argument", "value")}
    column = given.get("column") if "file" in given else "value"
    with blaming(f"inputs.{name}"):
        curve = read_table(source, expected=[column or name]).curve(column, default=name)
        if len(curve.argument) > limits.INPUT_ROWS:
            raise InputError(f"it may have {limits.INPUT_ROWS} rows. Thin it out.")
        if "origin" in given and not curve.origin:
            return curve._replace(origin=Origin.from_plain(given["origin"]))
    return curve
