"""A solution's facts as text, and its display in a notebook."""

import math
from html import escape

from neural_ivp.analysis.firings import event_times
from neural_ivp.analysis.result import Result
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem

_BORDERS = {"good": "#1b8a5a", "warning": "#b08800", "bad": "#c8501e"}
_MOST_ITEMS = 8
_LONGEST = 300  # characters of one item


def has_warnings(result: Result) -> bool:
    return "Warning:" in result.message


def status_text(result: Result) -> str:
    """A local verdict promises less, and so never reads as a plain "converged"."""
    is_local = result.status == "converged" and result.verdict == "local"
    return result.status.replace("_", " ") + " window by window" * is_local


def notebook_html(problem: Problem, trajectory: Trajectory, result: Result) -> str:
    """The verdict and a few facts. It sets no text colour, so that it suits a dark theme too."""
    tone = "bad" if result.status != "converged" else "warning" if has_warnings(result) else "good"
    status = status_text(result) + ", with warnings" * (tone == "warning")
    facts = {
        "Interval": ["{} = {:.8g} to {:.8g}".format(problem.variable, *trajectory.time)],
        "Estimated error": [error_text(result.error_estimate)],
        "Coordinates": [", ".join(shortened(problem.coordinates[: problem.visible]))],
        "Equations": shortened(problem.equations_text),
        "Events": shortened(
            [f"{name} × {len(times)}" for name, times in event_times(problem, trajectory).items()]
        ),
        "Fitted": shortened(["{} = {} ± {}".format(*row) for row in fitted_rows(result)]),
    }
    cell = 'style="text-align: left; vertical-align: top; padding: .1em 1em .1em 0"'
    rows = "".join(
        f"<tr><th {cell}>{label}</th><td {cell}>{'<br>'.join(map(escape, lines))}</td></tr>"
        for label, lines in facts.items()
        if lines
    )
    return (
        f'<div style="border-left: 4px solid {_BORDERS[tone]}; padding: .1em .8em; '
        f'overflow-wrap: break-word"><p><strong>{escape(problem.name)}: {escape(status)}.</strong> '
        f"{escape(result.message)}</p><table>{rows}</table></div>"
    )


def shortened(
    items: tuple[str, ...] | list[str], most: int = _MOST_ITEMS, longest: int = _LONGEST
) -> list[str]:
    """The first few items, each cut to a readable length, and how many more there are."""
    shown = [item if len(item) <= longest else f"{item[:longest]} …" for item in items[:most]]
    return shown + [f"… and {len(items) - most:,} more"] * (len(items) > most)


def fitted_rows(result: Result) -> list[tuple[str, str, str]]:
    """Each unknown's name, value and standard error, with the digits that the error warrants."""
    rows = []
    for name, value in (result.fitted or {}).items():
        error, digits = (result.standard_errors or {})[name], 6
        if value and error:
            digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
        shown = f"{value:#.{min(max(digits, 2), 12)}g}".rstrip(".")
        rows.append((name, shown, "unknown" if error is None else f"{error:#.2g}".rstrip(".")))
    return rows


def error_text(error: float | None) -> str:
    return f"{error:.1e}" if error is not None and math.isfinite(error) else "unbounded"
