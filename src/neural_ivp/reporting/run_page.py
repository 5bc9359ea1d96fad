"""A run's report.html."""

from collections.abc import Sequence
from typing import Any

import yaml

from neural_ivp.pipeline import Run
from neural_ivp.reporting.figures import Picture
from neural_ivp.reporting.page import Link, Page
from neural_ivp.reporting.summary import effort, error_text, fitted_rows, verdict

_FILES = {
    "result.json": "The verdict and the numbers at the top of this page",
    "solution.csv": "Positions and velocities at evenly spaced times",
    "metrics.csv": "The cost, the residuals and the action during training",
    "solution.pt": "The networks, for neural_ivp.load",
}


def run_page(run: Run, pictures: Sequence[Picture], failures: Sequence[str]) -> Page:
    result, (low, high) = run.result, run.problem.time
    page = Page(
        run.problem.name, f"t = {low:.8g} to {high:.8g}, with {run.settings.optimiser.name}"
    )
    page.notice(f"{verdict(run)}.", result.message, "good" if run.passed else "bad")
    page.facts(_results(run))
    if rows := fitted_rows(run):
        page.table(("Unknown", "Fitted", "Standard error"), rows)
    for picture in pictures:
        page.heading(picture.title)
        page.figure(picture.png, picture.caption)
    for failure in failures:
        page.notice(failure)
    page.heading("Problem")
    page.code(_yaml(_without_columns(run.problem.document)))
    page.heading("Settings")
    page.facts(_settings(run))
    page.heading("Files")
    page.table(("File", "Holds"), [(Link(name, name), what) for name, what in _FILES.items()])
    return page


def _results(run: Run) -> dict[str, object]:
    result = run.result
    facts: dict[str, object] = {"Estimated error": error_text(result.error_estimate)}
    if run.comparison is not None:
        facts[f"Error against {run.comparison.reference.method}"] = error_text(
            result.reference_error
        )
    valid = "nowhere"
    low, high = result.valid_from, result.valid_until
    if low is not None and high is not None and low < high:
        valid = f"t = {low:.8g} to {high:.8g}"
    solved = run.trajectory.time
    return facts | {
        "Tolerance": result.tolerance,
        "Within tolerance": valid,
        "Solved": None if solved == run.problem.time else "t = {:.8g} to {:.8g}".format(*solved),
        "Cost": result.cost,
        "Action": None if result.action is None else f"{result.action:.10g}",
        "Training": effort(run),
    }


def _settings(run: Run) -> dict[str, object]:
    settings = run.settings
    optimiser, hidden = settings.optimiser, settings.depth > 0
    rho = f"ρ = {settings.rho:g}{', learnable' * settings.learnable}"
    return {
        "Optimiser": optimiser.name,
        "Learning rate": optimiser.lr and f"{optimiser.lr:g}, {optimiser.schedule}",
        "Activation": f"{settings.activation}, {rho}" if hidden else None,
        "Network": f"width {settings.width}, depth {settings.depth}" if hidden else "q = wt + b",
        "Initialisation": settings.init,
        "Ensemble": settings.ensemble if settings.ensemble > 1 else None,
        "Dropout": settings.dropout or None,
        "Grid": f"{settings.spacing}, N_T = {settings.N_T}",
        "Cost": settings.cost.name,
        "Precision": f"float{settings.precision}",
        "Seed": settings.seed,
    }


def _without_columns(document: dict[str, Any]) -> dict[str, Any]:
    """Measurements are in their figure; their columns could fill pages."""
    if "data" not in document:
        return document
    return document | {"data": f"({len(document['data']['t'])} rows, kept in run.json)"}


def _yaml(document: dict[str, Any]) -> str:
    """The problem in the format of a problem file, with each equation on a line of its own."""
    return "".join(
        yaml.safe_dump(
            {key: value},
            allow_unicode=True,
            sort_keys=False,
            width=10**6,
            default_flow_style=None
            if key != "equations" and isinstance(value, dict | list)
            else False,
        )
        for key, value in document.items()
    )
