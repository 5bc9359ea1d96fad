"""A run's report.html."""

from collections.abc import Sequence
from typing import Any

import yaml

from neural_ivp.config.settings import Settings
from neural_ivp.drawing.curves import asked_interval
from neural_ivp.pipeline import Run
from neural_ivp.problem import Problem
from neural_ivp.reporting.figures import Picture
from neural_ivp.reporting.page import Link, Page, Tone
from neural_ivp.reporting.summary import (
    effort,
    event_rows,
    interval_text,
    message,
    verdict,
    warnings,
)
from neural_ivp.solution.display import error_text, fitted_rows, shortened

_FILES = {
    "result.json": "The verdict and the numbers at the top of this page",
    "solution.csv": "Positions, velocities and outputs",
    "events.csv": "Each event's times, and the values just before it",
    "metrics.csv": "The cost, the residuals and the action during training",
    "solution.pt": "The networks, for neural_ivp.load",
}
_MOST_UNKNOWNS = 8  # in a table of covariances
_MOST_LINES, _LONGEST_LINE = 40, 2000  # of the equations, and of each key of the problem


def run_page(run: Run, pictures: Sequence[Picture], failures: Sequence[str]) -> Page:
    problem = run.problem
    interval = interval_text(run, asked_interval(problem, run.trajectory))
    page = Page(problem.name, f"{interval}, with {run.settings.optimiser.name}")
    tone: Tone = "bad" if not run.passed else "warning" if warnings(run) else "good"
    page.notice(f"{verdict(run)}.", message(run), tone)
    for warning in warnings(run):
        page.notice("Warning.", warning, "warning")
    page.facts(_results(run))
    if problem.events:
        page.table(("Event", "Fired"), event_rows(run))
    _add_fit(page, run)
    for picture in pictures:
        page.heading(picture.title)
        page.figure(picture.png, picture.caption)
    for failure in failures:
        page.notice(failure)
    add_setup(page, problem, run.settings)
    page.heading("Files")
    names = [name for name in _FILES if name != "events.csv" or problem.events]
    page.table(("File", "Holds"), [(Link(name, name), _FILES[name]) for name in names])
    return page


def add_setup(page: Page, problem: Problem, settings: Settings) -> None:
    page.heading("Equations of motion")
    page.code("\n".join(shortened(problem.equations_text, _MOST_LINES, _LONGEST_LINE)))
    page.heading("Problem")
    page.code(_yaml(_without_tables(problem.document)))
    page.heading("Settings")
    page.facts(_settings(settings))


def _add_fit(page: Page, run: Run) -> None:
    if run.conclusion is None:
        return
    page.heading("Fit" if run.result.fitted else "Data")
    page.facts(run.conclusion.statistics)
    if rows := fitted_rows(run.result):
        page.table(("Unknown", "Fitted", "Standard error"), rows)
    covariance = run.result.covariance or {}
    if 1 < len(covariance) <= _MOST_UNKNOWNS:
        cells = [(name, *row.values()) for name, row in covariance.items()]
        page.table(("Covariance", *covariance), cells)
    for note in run.conclusion.notes:
        page.paragraph(note)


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
        valid = interval_text(run, (low, high))
    solved, asked = run.trajectory.time, asked_interval(run.problem, run.trajectory)
    return facts | {
        "Tolerance": result.tolerance,
        "Within tolerance": valid,
        "Solved": None if solved == asked else interval_text(run, solved),
        "Cost": result.cost,
        "Action": None if result.action is None else f"{result.action:.10g}",
        "Training": effort(run.result),
    }


def _settings(settings: Settings) -> dict[str, object]:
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
        "Verdict": "local" if settings.verdict == "local" else None,
        "Precision": f"float{settings.precision}",
        "Seed": settings.seed,
    }


def _without_tables(document: dict[str, Any]) -> dict[str, Any]:
    """Measurements and inputs could fill pages."""
    tables: dict[str, Any] = {"data": "(a table, kept in run.json)"}
    tables["inputs"] = dict.fromkeys(document.get("inputs", ()), tables["data"])
    if isinstance(document.get("vary", {}).get("table"), dict):
        tables["vary"] = tables["data"]
    return {key: tables.get(key, value) for key, value in document.items()}


def _yaml(document: dict[str, Any]) -> str:
    """The problem in the format of a problem file, with each equation on a line of its own."""
    lines = []
    for key, value in document.items():
        nested = key != "equations" and isinstance(value, dict | list)
        text = yaml.safe_dump(
            {key: value},
            allow_unicode=True,
            sort_keys=False,
            width=10**6,
            default_flow_style=None if nested else False,
        )
        lines += shortened(text.splitlines(), _MOST_LINES, _LONGEST_LINE)
    return "\n".join(lines)
