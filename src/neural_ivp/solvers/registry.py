"""The optimisers, by their names in the config."""

from collections.abc import Callable
from typing import Any

from neural_ivp.config.settings import FIRST_ORDER
from neural_ivp.problem import Problem
from neural_ivp.solvers.endpoints.newton import Newton
from neural_ivp.solvers.interval.first_order import FirstOrder
from neural_ivp.solvers.interval.lbfgs import LBFGS
from neural_ivp.solvers.interval.levenberg_marquardt import LevenbergMarquardt
from neural_ivp.solvers.stepper import Stepper
from neural_ivp.solvers.windows.gauss_newton import GaussNewton


def _on_output_layer(problem: Problem, *arguments: Any) -> Stepper:
    return (GaussNewton if problem.final is None else Newton)(problem, *arguments)


METHODS: dict[str, Callable[..., Stepper]] = {
    "gauss_newton": _on_output_layer,
    "levenberg_marquardt": LevenbergMarquardt,
    "lbfgs": LBFGS,
    **dict.fromkeys(FIRST_ORDER, FirstOrder),
}
