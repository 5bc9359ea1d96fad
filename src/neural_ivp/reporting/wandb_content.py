"""What a W&B run holds: which rows of the metrics, and the final figures, verdict and artifact."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from neural_ivp.batches.run import BatchRun
from neural_ivp.drawing.curves import asked_interval
from neural_ivp.reporting import batch
from neural_ivp.reporting.figures import FIGURES
from neural_ivp.reporting.sampling import Samples
from neural_ivp.reporting.tables import plain_row
from neural_ivp.solution.run import Run
from neural_ivp.solvers.metrics import Metrics, is_summarised
from neural_ivp.solvers.threads import limit_threads

_IN_FULL = 2000  # rows
_CHART_POINTS = 300
_ARTIFACT = ("solution.pt", "solution.csv", "result.json", "events.csv")
_OF_A_BATCH = ("solution.pt", "members.csv", "result.json", "events.csv")


def history(metrics: Metrics, start: int, final: bool) -> Iterator[tuple[int, dict[str, float]]]:
    """The rows to log from `start` on, each with its index, which is W&B's step.

    Logging a row can take half as long as an epoch, so long runs are thinned out. The rule
    depends only on the row, so a resumed run logs the same ones as an unbroken run.
    """
    rows, columns = metrics.rows, metrics.columns
    for index in range(start, len(rows)):
        epoch, last = int(rows[index][0]), index == len(rows) - 1
        ends_epoch = last or rows[index + 1][0] != epoch
        stride = 2 ** (epoch // _IN_FULL).bit_length()
        if index < _IN_FULL or (ends_epoch and epoch % stride == 0) or (last and final):
            named = zip(columns, plain_row(columns, rows[index]), strict=True)
            yield index, {name: value for name, value in named if math.isfinite(value)}


def conclusion(run: Run | BatchRun, folder: Path) -> dict[str, Any]:
    """The entry that follows the last row."""
    import wandb

    names = batch.FIGURES if isinstance(run, BatchRun) else FIGURES
    paths = {name: folder / f"{name}.png" for name in names}
    entry: dict[str, Any] = {
        f"figures/{name}": wandb.Image(str(path)) for name, path in paths.items() if path.exists()
    }
    if isinstance(run, BatchRun):
        return entry
    with limit_threads(run.settings.trainer.threads):
        target = Samples(run).reference_action
    if target is not None:
        entry["reference_action"] = target
        table = run.metrics.by_epoch()
        rows = np.flatnonzero(np.isfinite(table["action"]))
        if len(rows):
            rows = rows[np.unique(np.linspace(0, len(rows) - 1, _CHART_POINTS).astype(int))]
            entry["action_trace"] = wandb.plot.line_series(
                xs=table["epoch"][rows].tolist(),
                ys=[table["action"][rows].tolist(), [target] * len(rows)],
                keys=["networks", "reference"],
                title="Action",
                xname="epoch",
            )
    return entry


def summary(run: Run | BatchRun) -> dict[str, Any]:
    """result.json, the final ρ, and one `error` by which runs can be ranked."""
    result, settings = run.result, run.settings
    content = {key: value for key, value in result.to_dict().items() if key != "format"}
    errors = [content[key] for key in ("reference_error", "error_estimate")]
    error = next((error for error in errors if error is not None), 1.0)
    # A small error on a part of the interval must not outrank a solution of all of it.
    if isinstance(run, BatchRun):
        whole = not any(block.bundle.misses for block in run.members.blocks)
    else:
        whole = run.trajectory.time == asked_interval(run.problem, run.trajectory)
    content["error"] = error if whole else max(error, 1.0)
    if settings.depth and not settings.learnable:  # a learnable one is among the metrics
        names = ["max"] if is_summarised(run.problem) else run.problem.coordinates
        content |= {f"rho/{name}": settings.rho for name in names}
    return {key: value for key, value in content.items() if value is not None}


def artifact(run: Run | BatchRun, folder: Path, run_id: str) -> Any:
    import wandb

    solution = wandb.Artifact(f"solution-{run_id}", type="solution", metadata=run.result.to_dict())
    for name in _OF_A_BATCH if isinstance(run, BatchRun) else _ARTIFACT:
        if (folder / name).exists():  # only a run with events has their file
            solution.add_file(str(folder / name), name=name)
    return solution
