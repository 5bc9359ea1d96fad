"""The Python entry point."""

from typing import TYPE_CHECKING, Any

from neural_ivp.config.options import prepare
from neural_ivp.config.selection import Source

if TYPE_CHECKING:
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
    chosen, settings = prepare(problem, options)
    from neural_ivp.pipeline import execute  # after the checks, since torch takes seconds

    if not progress:
        return execute(chosen, settings).solution
    from neural_ivp.reporting.progress import Progress

    return execute(chosen, settings, observer=Progress()).solution
