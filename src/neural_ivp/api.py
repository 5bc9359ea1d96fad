"""The Python entry point."""

from typing import TYPE_CHECKING, Any

from neural_ivp._errors import InputError
from neural_ivp.config.compatibility import settings_for
from neural_ivp.config.compose import compose_options, nest
from neural_ivp.config.selection import Source, edit, open_problem
from neural_ivp.config.settings import Settings
from neural_ivp.problem import Problem

if TYPE_CHECKING:
    from neural_ivp.solution.solution import Solution


def solve(problem: Source, **options: Any) -> "Solution":
    """Solve an initial value problem. Writes no files and prints nothing.

    A problem with the keys `data` and `fit` is fitted to those measurements.

    Args:
        problem: A built-in system's name, the path of a problem file, or a dict in its format.
        **options: The command line's settings, such as `tolerance=1e-10`, `reference="none"` or
            `optimiser="adam"`. A dotted key is a dict: `optimiser={"name": "adam", "lr": 1e-3}`,
            and `system={"time": [0, 20]}` edits the problem.

    Returns:
        The solution, also when it misses the tolerance: look at its `status`.

    Raises:
        InputError: The problem or an option can't be used.
    """
    for key in options:
        if key.split(".")[0] in ("experiment", "logger"):
            raise InputError(f"{key}: only the command line has this setting. Leave it out.")
    chosen, settings = prepare(problem, options)
    from neural_ivp.pipeline import execute  # after the checks, since torch takes seconds

    return execute(chosen, settings).solution


def prepare(source: Source, options: dict[str, Any]) -> tuple[Problem, Settings]:
    """Check `solve`'s arguments."""
    edits = {key: value for key, value in options.items() if key.split(".")[0] == "system"}
    config = compose_options({key: options[key] for key in options.keys() - edits.keys()})
    problem = edit(open_problem(source), nest(edits).get("system", {}))
    return problem, settings_for(config, problem)
