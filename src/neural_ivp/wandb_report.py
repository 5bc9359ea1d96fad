"""Build a W&B report on a sweep: `python -m neural_ivp.wandb_report FOLDER [--print]`."""

import argparse
import csv
import json
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from neural_ivp._errors import InputError
from neural_ivp.config.nested import flatten
from neural_ivp.reporting.terminal import say
from neural_ivp.reporting.wandb_login import has_login
from neural_ivp.solution.record import RECORD, read_record
from neural_ivp.solvers.metrics import RESIDUALS

_BEST = 5
_MOST_LINES = 8  # metrics in one panel


@dataclass(frozen=True)
class Sweep:
    """What a report needs to know, all of it read from the sweep's folder."""

    group: str
    project: str
    entity: str | None
    varied: dict[str, list[Any]]  # each setting that differs between the runs, with its values
    metrics: list[str]


def read_sweep(folder: Path) -> Sweep:
    records = [read_record(path.parent) for path in sorted(folder.glob(f"*/{RECORD}"))]
    runs = [record for record in records if record and record.group]
    if not runs:
        raise InputError(f"{folder}: no multirun has written here. Give the folder of a sweep.")
    logged = [run for run in runs if run.config["logger"]["name"] == "wandb"]
    if not logged:
        raise InputError(f"{folder}: this sweep didn't log to W&B. Run it with logger=wandb.")
    configs = [dict(flatten(run.config)) for run in logged]
    keys = dict.fromkeys(key for config in configs for key in config)
    values = {key: [config.get(key) for config in configs] for key in keys}
    metrics: dict[str, None] = {}
    for path in sorted(folder.glob("*/metrics.csv")):
        with suppress(OSError), path.open(encoding="utf-8", errors="replace") as file:
            metrics |= dict.fromkeys(next(csv.reader(file), []))
    logger = logged[0].config["logger"]
    return Sweep(
        group=str(logged[0].group),
        project=logger["project"],
        entity=logger["entity"],
        varied={key: each for key, each in values.items() if any(v != each[0] for v in each)},
        metrics=list(metrics),
    )


def build_report(sweep: Sweep, entity: str) -> Any:
    """A `wandb_workspaces` report. Building one needs no network."""
    import wandb_workspaces.reports.v2 as wr

    def grid(*panels: Any, across: int = 2) -> Any:
        width = 24 // across
        for index, panel in enumerate(panels):
            row, column = divmod(index, across)
            panel.layout = wr.Layout(x=column * width, y=8 * row, w=width, h=8)
        # With no project of its own a run set takes the report's, and asks the server nothing.
        runs = wr.Runset(
            name="Best first",
            filters=f"Metric('Group') == {_literal(sweep.group)}",
            order=[wr.OrderBy(wr.SummaryMetric("error"), ascending=True)],
        )
        return wr.PanelGrid(runsets=[runs], panels=list(panels))

    def lines(title: str, kind: str, log: bool = True) -> list[Any]:
        names: list[Any] = [name for name in sweep.metrics if name.split("/")[0] == kind]
        plot = wr.LinePlot(title=title, x="epoch", y=names[:_MOST_LINES], log_y=log)
        return [plot] if names else []

    def figure(name: str) -> Any:
        return wr.MediaBrowser(media_keys=[f"figures/{name}"], num_columns=1)

    columns = [
        wr.ParallelCoordinatesPlotColumn(wr.Config(key), key, log=_spans_decades(values))
        for key, values in sweep.varied.items()
    ]
    columns.append(wr.ParallelCoordinatesPlotColumn(wr.SummaryMetric("error"), "error", log=True))
    best = wr.BarPlot(title="Smallest errors", metrics=["error"], max_runs_to_show=_BEST)
    titles = {kind: title[0].upper() + title[1:] for kind, title in RESIDUALS.items()}
    residuals = [plot for kind, title in titles.items() for plot in lines(title, kind)]
    blocks: list[Any] = [
        wr.H1("Most accurate runs"),
        wr.P("Runs are ranked by their error, since a collapsed solution has a small cost."),
        grid(best, figure("trajectory")),
        wr.H1("Settings and error"),
        grid(wr.ParallelCoordinatesPlot(columns=columns), across=1),
        wr.H1("Cost metrics"),
        grid(*lines("Cost", "cost"), *residuals, *lines("ρ", "rho", log=False)),
        wr.H1("Action traces"),
        grid(wr.LinePlot(title="Action", x="epoch", y=["action"]), figure("action")),
    ]
    title = f"neural-ivp sweep {sweep.group}"[:128]
    return wr.Report(
        project=sweep.project, entity=entity, title=title, blocks=blocks, width="fluid"
    )


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m neural_ivp.wandb_report",
        description="Publish a W&B report on a sweep that ran with logger=wandb.",
    )
    parser.add_argument("folder", type=Path, help="the sweep's folder")
    parser.add_argument("--print", action="store_true", help="print it as JSON; publish nothing")
    parser.add_argument("--entity", help="default: the sweep's logger.entity, else your own")
    options = parser.parse_args(arguments)
    try:
        sweep = read_sweep(options.folder)
        entity = options.entity or sweep.entity
        say(_as_json(sweep, entity or "") if options.print else _publish(sweep, entity))
    except InputError as error:
        say(str(error), sys.stderr)
        return 2
    return 0


def _as_json(sweep: Sweep, entity: str) -> str:
    """What publishing would send. The library has no public way to ask for it."""
    model = build_report(sweep, entity)._to_model()
    return json.dumps(model.model_dump(mode="json", by_alias=True, exclude_none=True), indent=2)


def _publish(sweep: Sweep, entity: str | None) -> str:
    if os.environ.get("WANDB_MODE") in ("offline", "dryrun", "disabled") or not has_login():
        raise InputError(
            "Publishing needs a W&B login, and WANDB_MODE unset. Run `wandb login`, or add --print "
            "to see the report without publishing it."
        )
    import wandb

    try:
        return str(build_report(sweep, entity or wandb.Api().default_entity or "").save().url)
    except wandb.Error as error:
        raise InputError(f"W&B didn't take the report: {error}") from None


def _literal(text: str) -> str:
    """A Python string that is all escapes, as the library rewrites signs such as = in a filter."""
    return "'" + "".join(f"\\U{ord(character):08x}" for character in text) + "'"


def _spans_decades(values: list[Any]) -> bool:
    positive = all(isinstance(value, int | float) and value > 0 for value in values)
    return positive and max(values) > 30 * min(values)


if __name__ == "__main__":
    sys.exit(main())
