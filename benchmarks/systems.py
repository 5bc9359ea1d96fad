"""The whole command on every built-in system: imports, training, reference, figures and files."""

import io
import json
import tempfile
import time
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path

from benchmarks.store import Row
from benchmarks.timing import isolated, peak_megabytes
from neural_ivp.cli import run
from neural_ivp.config.compose import groups


def measure() -> Iterator[Row]:
    for system in sorted(groups()["system"]):
        yield isolated(_command, f"system={system}")
    yield isolated(_command, "system=henon optimiser=adam")  # memory must not grow with the epochs


def _command(overrides: str) -> Row:
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()) as printed:
        if status := run([*overrides.split(), f"hydra.run.dir={folder}"]):
            raise RuntimeError(f"{overrides} ended with {status}:\n{printed.getvalue()}")
        result = json.loads((Path(folder) / "result.json").read_text(encoding="utf-8"))
    return {
        "overrides": overrides,
        "seconds": time.process_time(),
        "megabytes": peak_megabytes(),
        "error": result["reference_error"],
    }
