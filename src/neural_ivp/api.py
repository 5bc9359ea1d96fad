"""The Python entry points."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

from neural_ivp._errors import InputError
from neural_ivp.config.options import prepare
from neural_ivp.config.selection import Source
from neural_ivp.config.settings import Settings
from neural_ivp.config.wrong_guesses import refusing_scipys_call
from neural_ivp.problem import Problem

if TYPE_CHECKING:
    from neural_ivp.batches.run import BatchRun
    from neural_ivp.batches.solutions import Solutions
    from neural_ivp.solution.run import Run
    from neural_ivp.solution.solution import Solution


@refusing_scipys_call
def solve(problem: Source, *, progress: bool = False, **options: Any) -> "Solution":
    """Solve an initial value problem. Writes no files, and prints nothing unless asked to.

    A problem with the keys `data` and `fit` is fitted to those measurements. One with `vary` gives
    what `solve_many` does.

    Args:
        problem: A built-in system's name, the path of a problem file, or a dict in its format.
        progress: Show a progress bar.
        **options: The command line's settings, such as `tolerance=1e-10`, `reference="none"` or
            `optimiser="adam"`. A dotted key is a dict: `optimiser={"name": "adam", "lr": 1e-3}`,
            and `system={"time": [0, 20]}` edits the problem.

    Returns:
        The solution, also when it misses the tolerance: look at its `status`.

    Raises:
        InputError: The problem or an option can't be used.
    """
    return run_solver(*prepare(problem, options), progress).solution


def solve_many(
    problem: Source,
    values: Mapping[str, Any] | None = None,
    *,
    progress: bool = False,
    **options: Any,
) -> "Solutions":
    """Solve one problem for many parameters and initial values at once.

    Args:
        problem, progress, **options: As for `solve`.
        values: For each name, a list, array or tensor whose first axis runs over the members. They
            are paired, not crossed, and a single number serves all. A call of the result is
            differentiable in the tensors that require a gradient. By default, the problem's `vary`.

    Returns:
        All members, also those that miss the tolerance: look at their `status`.

    Raises:
        InputError: The problem, a value or an option can't be used.
    """
    prepared, settings = prepare(problem, options, values)
    if prepared.task != "batch":
        raise InputError(
            f"{prepared.name}: nothing is varied. Give values, such as {{'x': [1, 2, 3]}}, or add "
            "vary to the problem."
        )
    run = cast("BatchRun", run_solver(prepared, settings, progress))
    return run.solution_for({} if values is None else dict(values))


def run_solver(problem: Problem, settings: Settings, progress: bool) -> "Run":
    from neural_ivp.pipeline import execute  # after the checks, since torch takes seconds

    if not progress:
        return execute(problem, settings)
    from neural_ivp.reporting.progress import Progress

    return execute(problem, settings, observer=Progress())
