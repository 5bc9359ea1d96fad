"""Which stepper serves each task and optimiser, and what it can do. Needs no torch."""

from dataclasses import dataclass, replace
from pkgutil import resolve_name
from typing import Any

from neural_ivp.problem.boundary import Task


@dataclass(frozen=True)
class Solver:
    """`stepper` is the path of a class below `neural_ivp`, which is imported on first use."""

    stepper: str
    # Settings that it can't take, each with the reason, which follows the optimiser's name.
    refuses: dict[str, str]
    whole_interval: bool = True  # else it trains output layers, window by window

    def load(self) -> Any:
        return resolve_name(f"neural_ivp.{self.stepper}")


_ONE_COST = {"dropout": "needs a fixed cost", "ensemble": "trains one network"}
_SQUARES = _ONE_COST | {
    "precision": "needs float64",
    "compile": "has nothing to compile",
    "cost": "needs squares",
    "devices": "can't be shared out over several devices: it factorises one small matrix",
}
_OUTPUT_LAYER = _SQUARES | {"learnable": "trains only the output layer"}
_WINDOWS = Solver("solvers.windows.gauss_newton:GaussNewton", _OUTPUT_LAYER, whole_interval=False)
_FIRST_ORDER = Solver("solvers.interval.first_order:FirstOrder", {})
_WITH_DATA = Solver(
    "fitting.first_order:FirstOrderWithData",
    dict.fromkeys(("cost", "compile", "devices"), "can't fit data with this setting"),
)

SOLVERS: dict[tuple[Task, str], Solver] = {
    ("initial", "gauss_newton"): _WINDOWS,
    ("initial", "levenberg_marquardt"): Solver(
        "solvers.interval.levenberg_marquardt:LevenbergMarquardt", _SQUARES
    ),
    ("initial", "lbfgs"): Solver("solvers.interval.lbfgs:LBFGS", _ONE_COST),
    **{("initial", name): _FIRST_ORDER for name in ("adam", "rmsprop", "adagrad", "sgd")},
    ("endpoints", "gauss_newton"): replace(_WINDOWS, stepper="solvers.endpoints.newton:Newton"),
    ("fit", "gauss_newton"): replace(_WINDOWS, stepper="fitting.calibration:Calibration"),
    **{("fit", name): _WITH_DATA for name in ("adam", "rmsprop", "adagrad")},
}
