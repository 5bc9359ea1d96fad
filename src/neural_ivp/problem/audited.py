"""Another integrator's trajectory, as the setting `check` names it."""

from neural_ivp._errors import InputError
from neural_ivp.problem.inputs import shared_origin
from neural_ivp.problem.problem import Problem
from neural_ivp.tables import Observations, Source, Vocabulary, read_observations


def read_audited(source: Source, problem: Problem) -> Observations:
    """Raises `InputError` unless it has a position to judge."""
    names, (low, high) = problem.coordinates[: problem.visible], problem.time
    zero = shared_origin(problem.document)
    try:
        theirs = read_observations(source, Vocabulary(names, problem.variable), zero=zero)
    except InputError as error:
        raise InputError(f"check: {error}") from None
    positions = [not heading.derivative for heading in theirs.columns]
    if not any(positions):
        raise InputError(f"check: an error is one of positions. Add a column, such as {names[0]}.")
    times, slack = theirs.times[theirs.given[positions].any(axis=0)], 1e-9 * (high - low)
    if not (
        (low - slack <= times) & (times <= high + slack) & (times != problem.initial_time)
    ).any():
        raise InputError(
            f"check: its times, {times[0]:.8g} to {times[-1]:.8g}, leave nothing to judge in "
            f"{problem.name}'s [{low:.8g}, {high:.8g}]. Check their units, or change time."
        )
    return theirs
