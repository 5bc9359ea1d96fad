"""Read what the study measured.

Each condition has a file `SPAN/NAME.jsonl`: a header, then one line for each run.
"""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from neural_ivp._arrays import Array

DATA = Path(__file__).with_name("data")


@dataclass(frozen=True)
class Record:
    """One run. `Probe.histories` says what the arrays hold; each has a value per sampled epoch."""

    span: str
    condition: str
    init: str
    seed: int
    true_action: float
    epochs: Array
    error: Array
    own_error: Array
    offset: Array
    action: Array
    energy: Array


@dataclass(frozen=True)
class Arm:
    """The runs on one interval from one initialisation. Each arm gets a verdict of its own."""

    records: list[Record]

    def runs(self, *conditions: str) -> list[Record]:
        return [run for run in self.records if run.condition in conditions]

    def errors(self, *conditions: str) -> Array:
        """The final errors, by seed."""
        return np.array([run.error[-1] for run in self.runs(*conditions)])


@dataclass(frozen=True)
class Study:
    records: list[Record]
    cpu_seconds: float = 0.0

    def arm(self, span: str, init: str) -> Arm:
        return Arm([run for run in self.records if (run.span, run.init) == (span, init)])


def read_study(folder: Path = DATA) -> Study:
    records, seconds = [], 0.0
    for path in sorted(folder.glob("*/*.jsonl")):
        header, *runs = map(json.loads, path.read_text("utf-8").splitlines())
        seconds += header["cpu_seconds"]
        for run in runs:
            init, seed = run.pop("init"), run.pop("seed")
            arrays = {key: np.array(values, dtype=float) for key, values in run.items()}
            for key in ("error", "own_error"):  # null stands for a path that escaped
                arrays[key][np.isnan(arrays[key])] = np.inf
            epochs = np.array(header["epochs"], dtype=float)
            span, action = path.parent.name, header["true_action"]
            records.append(Record(span, path.stem, init, seed, action, epochs, **arrays))
    return Study(records, seconds)
