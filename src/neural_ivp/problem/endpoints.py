"""The key `final`: positions at the end, in place of the initial velocities."""

from collections.abc import Mapping

from neural_ivp._errors import InputError, suggest
from neural_ivp.problem.constants import Constants
from neural_ivp.problem.document import Document
from neural_ivp.problem.equations import Equations


def read_final(
    document: Document,
    constants: Constants,
    equations: Equations,
    initial_keys: Mapping[tuple[str, int], str],
    starts_at_start: bool,
) -> tuple[float, ...]:
    """The final positions, in the order of the coordinates."""
    if not document.get("lagrangian"):
        raise InputError(
            "final: the path between two endpoints is found from the action. Give a lagrangian "
            "in place of the equations."
        )
    names = tuple(name for name, order in initial_keys if order == 0)
    if equations.coordinates != names or set(equations.orders) != {2}:
        raise InputError(
            "final: two endpoints need real coordinates of second order, each with a kinetic "
            "term. Give initial velocities in place of final."
        )
    if not starts_at_start:
        raise InputError("initial_time: with final, the path starts where time does. Remove it.")
    for (_, order), key in initial_keys.items():
        if order:
            raise InputError(f"final: it takes the place of the initial velocities. Remove {key}.")
    final = document["final"]
    for name in final:
        if name not in names:
            raise InputError(f"final: {name} is not a coordinate. {suggest(name, names)}")
    for name in names:
        if name not in final:
            raise InputError(f"final: every coordinate needs an end. Add, say, {name}: 0")
    return tuple(constants.real(f"final.{name}", final[name]) for name in names)
