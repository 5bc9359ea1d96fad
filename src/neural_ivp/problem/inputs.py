"""The key `inputs`: tables as functions of one argument."""

import functools
from dataclasses import dataclass, field

import numpy as np

from neural_ivp import _limits as limits
from neural_ivp._errors import InputError
from neural_ivp.expressions.interpolant import Interpolant
from neural_ivp.problem.document import Document
from neural_ivp.tables import read_table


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
    """Read the tables, and put their columns in the document, which then needs no other file."""
    inputs = []
    for name, given in document.get("inputs", {}).items():
        source = given.get("file") or {key: given.get(key) for key in ("argument", "value")}
        column = given.get("column") if "file" in given else "value"
        try:
            x, y = read_table(source, expected=[column or name]).curve(column, default=name)
        except InputError as error:
            raise InputError(f"inputs.{name}: {error}") from None
        if len(x) > limits.INPUT_ROWS:
            raise InputError(f"inputs.{name}: it may have {limits.INPUT_ROWS} rows. Thin it out.")
        kind = given["interpolation"]
        plain = {"argument": x.tolist(), "value": y.tolist(), "interpolation": kind}
        document["inputs"][name] = plain
        inputs.append(Input(name, kind, x.tobytes(), y.tobytes()))
    return tuple(inputs)
