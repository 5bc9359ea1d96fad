"""Faults that show only once the equations have numbers in them."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from neural_ivp._errors import InputError
from neural_ivp.expressions.graph import Variable
from neural_ivp.expressions.matrices import inverse
from neural_ivp.expressions.substitution import evaluate
from neural_ivp.problem.equations import Equations
from neural_ivp.problem.isolate import listing

# Past this condition number the accelerations have hardly a correct digit.
_SINGULAR = 1e14


def check_mass_matrix(key: str, equations: Equations, start: Mapping[Variable, float]) -> None:
    entries = iter(evaluate([entry for block in equations.blocks for entry in block.mass], start))
    for block in equations.blocks:
        mass = [float(next(entries)) for _ in block.mass]
        if mass == [0.0] or (len(mass) > 1 and _is_singular(mass)):
            own = (q._replace(order=0) for q in block.unknowns if q.name in equations.algebraic)
            if algebraic := list(own):
                raise InputError(
                    f"{key}: they are singular at the initial values, and don't determine the "
                    f"algebraic {listing(algebraic)}. Check for a zero coefficient, a multiple "
                    "root or dependent equations."
                )
            raise InputError(
                f"{key}: the mass matrix is singular at the initial values, so "
                f"{listing(block.unknowns)} can't be solved for. Check for a zero mass or "
                "dependent equations; if the coordinates are singular there (as polar ones are at "
                "r = 0), start slightly away from that point."
            )


@np.errstate(all="ignore")
def _is_singular(entries: list[float]) -> bool:
    """Judge by the spectral radius of |M⁻¹||M|, which no scaling of rows or columns changes."""
    if not np.isfinite(entries).all():
        return False  # reported as a force that is not finite
    inverted = inverse(np.array(entries)).reshape(math.isqrt(len(entries)), -1)
    growth = np.abs(inverted) @ np.abs(entries).reshape(inverted.shape)
    return not np.isfinite(growth).all() or np.abs(np.linalg.eigvals(growth)).max() > _SINGULAR


def check_force(key: str, equations: Equations, force: NDArray) -> None:
    undefined = [
        q if q.name in equations.algebraic else q._replace(order=q.order + order)
        for q, order, f in zip(equations.state, equations.orders, force, strict=False)
        if not np.isfinite(f)
    ]
    if undefined:
        raise InputError(
            f"initial: the {key} give{'s' * (key == 'lagrangian')} no finite value for "
            f"{listing(undefined)} at the initial values. Look for a division by zero, an "
            "overflow, or the root or logarithm of a negative number, and start away from it."
        )
