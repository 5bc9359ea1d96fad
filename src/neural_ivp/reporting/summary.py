"""The few lines that end a run."""

from pathlib import Path

from neural_ivp.analysis.firings import event_times
from neural_ivp.analysis.result import Result
from neural_ivp.drawing.curves import asked_interval
from neural_ivp.pipeline import Run
from neural_ivp.reporting.terminal import say
from neural_ivp.solution.display import error_text, fitted_rows, shortened, status_text


def print_summary(run: Run, folder: Path) -> None:
    """The verdict, with its cause and remedy after a miss; the error; and where the files are."""
    result, folder = run.result, Path(folder)
    lines = [f"{verdict(run)}. {message(run)}"]
    lines += [f"  WARNING   {warning}" for warning in warnings(run)]
    errors = [f"{error_text(result.error_estimate)} estimated"]
    if run.comparison is not None:
        errors.append(
            f"{error_text(result.reference_error)} against {run.comparison.reference.method}"
        )
    solved = run.trajectory.time
    whole = solved == asked_interval(run.problem, run.trajectory)
    part = "" if whole else f" (solved: {interval_text(run, solved)})"
    part += " (global; the reference covers only the valid times)" * (
        result.verdict == "local" and run.comparison is not None
    )
    lines.append(f"  error     {', '.join(errors)}{part}")
    rows = {
        "events": shortened([f"{name}: {text}" for name, text in event_rows(run)]),
        "fitted": [f"{name} = {value} ± {error}" for name, value, error in fitted_rows(result)],
    }
    if run.conclusion is not None:
        rows["fit"] = [f"{label}: {text}" for label, text in run.conclusion.statistics.items()]
        rows["data"] = list(run.conclusion.notes)
    for label, texts in rows.items():
        lines += [f"  {'' if index else label:10}{text}" for index, text in enumerate(texts)]
    lines.append(f"  training  {effort(run.result)}")
    page = folder / "report.html"
    lines.append(f"  files     {folder}" + (f" (open {page.name})" if page.exists() else ""))
    say("\n".join(lines))


def verdict(run: Run) -> str:
    status = status_text(run.result).capitalize()
    if run.result.status == "converged" and not run.passed:
        return f"{status}, but the check failed"
    return f"{status}, with warnings" if run.passed and warnings(run) else status


def warnings(run: Run) -> tuple[str, ...]:
    return () if run.conclusion is None else run.conclusion.warnings


def message(run: Run) -> str:
    """The result's message, less the warnings and notes that are shown by themselves."""
    text = run.result.message
    return text if run.conclusion is None else run.conclusion.without_remarks(text)


def interval_text(run: Run, interval: tuple[float, float]) -> str:
    start, end = interval[::-1] if run.problem.backwards else interval
    return f"{run.problem.variable} = {start:.8g} to {end:.8g}"


def event_rows(run: Run) -> list[tuple[str, str]]:
    """Each event's name, and when it fired."""
    rows, variable = [], run.problem.variable
    for name, times in event_times(run.problem, run.trajectory).items():
        if len(times) > 3:
            text = f"{len(times):,} times, from {variable} = {times[0]:.10g} to {times[-1]:.10g}"
        else:
            text = (
                f"at {variable} = {', '.join(f'{t:.10g}' for t in times)}"
                if len(times)
                else "never"
            )
        rows.append((name, text + ", which ended the run" * (name == run.result.stopped_by)))
    return rows


def effort(result: Result) -> str:
    parts = [
        f"{count:,} {noun}{'s' * (count != 1)}"
        for count, noun in ((result.epochs, "epoch"), (result.windows, "window"))
        if count is not None
    ]
    if result.seconds is not None:
        parts.append(f"{result.seconds:.1f} s")
    return ", ".join(parts)
