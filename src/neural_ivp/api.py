"""The Python entry point."""

from typing import TYPE_CHECKING, Any

from neural_ivp.config.options import prepare
from neural_ivp.config.selection import Source
from neural_ivp.config.settings import Settings
from neural_ivp.problem import Problem

if TYPE_CHECKING:
    from neural_ivp.solution.run import Run
    from neural_ivp.solution.solution import Solution


def solve(problem: Source, *, progress: bool = False, **options: Any) -> "Solution":
    """Solve an initial value problem. Writes no files, and prints nothing unless asked to.

    A problem with the keys `data` and `fit` is fitted to those measurements.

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


def run_solver(problem: Problem, settings: Settings, progress: bool) -> "Run":
    from neural_ivp.pipeline import execute  # after the checks, since torch takes seconds

    if not progress:
        return execute(problem, settings)
    from neural_ivp.reporting.progress import Progress

    return execute(problem, settings, observer=Progress())
