"""Log a run to Weights & Biases."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback

from neural_ivp.config.settings import Settings
from neural_ivp.solution.run import Run


class Tracker:
    """Logs nothing."""

    def __init__(self) -> None:
        self.callbacks: list[Callback] = []

    def report(self, run: Run) -> None:
        """Call this after `write_run`."""


@contextmanager
def tracking(
    settings: Settings, config: Mapping[str, Any], folder: Path, group: str | None = None
) -> Iterator[Tracker]:
    yield Tracker()
