"""The few lines that end a run."""

import math
from pathlib import Path

from neural_ivp.pipeline import Run
from neural_ivp.reporting.terminal import say


def print_summary(run: Run, folder: Path) -> None:
    """The verdict, with its cause and remedy after a miss; the error; and where the files are."""
    result, folder = run.result, Path(folder)
    lines = [f"{verdict(run)}. {result.message}"]
    errors = [f"{error_text(result.error_estimate)} estimated"]
    if run.comparison is not None:
        errors.append(
            f"{error_text(result.reference_error)} against {run.comparison.reference.method}"
        )
    low, high = run.trajectory.time
    part = "" if (low, high) == run.problem.time else f" (solved: t = {low:.8g} to {high:.8g})"
    lines.append(f"  error     {', '.join(errors)}{part}")
    for index, (name, value, error) in enumerate(fitted_rows(run)):
        lines.append(f"  {'' if index else 'fitted':10}{name} = {value} ± {error}")
    lines.append(f"  training  {effort(run)}")
    page = folder / "report.html"
    lines.append(f"  files     {folder}" + (f" (open {page.name})" if page.exists() else ""))
    say("\n".join(lines))


def verdict(run: Run) -> str:
    status = run.result.status.replace("_", " ").capitalize()
    missed = run.result.status == "converged" and not run.passed
    return f"{status}, but the check failed" if missed else status


def fitted_rows(run: Run) -> list[tuple[str, str, str]]:
    """Each unknown's name, value and standard error, with the digits that the error warrants."""
    rows = []
    for name, value in (run.result.fitted or {}).items():
        error, digits = (run.result.standard_errors or {})[name], 6
        if value and error:
            digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
        shown = f"{value:#.{min(max(digits, 2), 12)}g}".rstrip(".")
        rows.append((name, shown, "unknown" if error is None else f"{error:#.2g}".rstrip(".")))
    return rows


def error_text(error: float | None) -> str:
    return f"{error:.1e}" if error is not None and math.isfinite(error) else "unbounded"


def effort(run: Run) -> str:
    result = run.result
    parts = [
        f"{count:,} {noun}{'s' * (count != 1)}"
        for count, noun in ((result.epochs, "epoch"), (result.windows, "window"))
        if count is not None
    ]
    if result.seconds is not None:
        parts.append(f"{result.seconds:.1f} s")
    return ", ".join(parts)
