"""A run's CSV files. Numbers are written in the shortest form that reads back to the same float."""

import csv
import io
from collections.abc import Iterable, Sequence

import numpy as np

from neural_ivp.pipeline import Run
from neural_ivp.solvers.metrics import Metrics

COUNTERS = ("epoch", "step")


@np.errstate(all="ignore")
def solution_csv(run: Run) -> str:
    """Evenly spaced times on the part of the interval that was solved."""
    trajectory, visible = run.trajectory, run.problem.visible
    names = run.problem.coordinates[:visible]
    times = np.linspace(*trajectory.time, run.settings.samples)
    header = ["t", *names, *(f"{name}_dot" for name in names)]
    columns = [times[None], trajectory.positions(times)[:visible], trajectory(times)[1, :visible]]
    if run.settings.ensemble > 1:
        header += [f"spread/{name}" for name in names]  # no coordinate's name can hold a slash
        columns.append(trajectory.spread(times)[:visible])
    return _csv(header, (row.tolist() for row in np.concatenate(columns).T))


def metrics_csv(metrics: Metrics) -> str:
    return _csv(metrics.columns, (plain_row(metrics.columns, row) for row in metrics.rows))


def plain_row(columns: Sequence[str], row: np.ndarray) -> list[float]:
    """A row of metrics as Python numbers, with the counters that lead it as integers."""
    values = row.tolist()
    for index, name in enumerate(columns[: len(COUNTERS)]):
        if name in COUNTERS:
            values[index] = int(values[index])
    return values


def _csv(header: Sequence[str], rows: Iterable[Sequence[float]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(rows)
    return text.getvalue()
