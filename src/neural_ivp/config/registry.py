"""Which stepper serves each task and optimiser, and what it can't do. Needs no torch.

`compatibility.features` says which features a run asks for. To refuse a new one, name it there and
in the `refuses` of each solver that lacks it.
"""

from dataclasses import dataclass, replace
from pkgutil import resolve_name
from typing import Any

from neural_ivp.problem.boundary import Task


@dataclass(frozen=True)
class Solver:
    """A way to train the networks for one task."""

    stepper: str  # the path of a class below `neural_ivp`, which is imported on first use
    # Features that it lacks, each with the reason and the remedy. The fields are filled in.
    refuses: dict[str, str]
    whole_interval: bool = True  # else it trains output layers, window by window
    most_steps: int = 1_000_000  # N_T
    most_coordinates: int | None = 256

    def load(self) -> Any:
        return resolve_name(f"neural_ivp.{self.stepper}")


def _leave_out(**reasons: str) -> dict[str, str]:
    remedy = "Leave this setting out, or use optimiser=adam."
    return {feature: f"{{optimiser}} {reason}. {remedy}" for feature, reason in reasons.items()}


_ONE_COST = _leave_out(dropout="needs a fixed cost", ensemble="trains one network")
_SQUARES = {
    **_ONE_COST,
    **_leave_out(float32="needs float64", compile="has nothing to compile", action="needs squares"),
    "devices": "{optimiser} can't be shared out over several devices: it factorises one small "
    "matrix. Use one device, or optimiser=adam.",
}
_OUTPUT_LAYER = {
    **_SQUARES,
    **_leave_out(learnable="trains only the output layer"),
    "linear": "{optimiser} needs hidden layers. Use optimiser=sgd.",
}
_OF_WINDOWS = ("events", "stop", "singular_start", "table_end", "local_verdict")
_NO_WINDOWS = dict.fromkeys(
    _OF_WINDOWS,
    "{optimiser} trains on the whole interval at once, and this needs windows. "
    "Leave optimiser out.",
)
_FROM_INITIAL_VALUES = {
    **dict.fromkeys(
        _OF_WINDOWS,
        "this needs initial values, and {problem} has two endpoints. Leave it out.",
    ),
    "rk4": "it needs initial velocities. Use auto, for solve_bvp.",
    "weights": "between two endpoints the action alone decides. Leave cost out.",
}
_WITH_DATA = {
    feature: f"this can't fit {{problem}} to its data. {remedy}"
    for feature, remedy in {
        "action": "Use cost=residual.",
        "compile": "Leave it out.",
        "devices": "Use one device.",
        "local_verdict": "Leave it out.",
    }.items()
}
_OF_A_BATCH = {
    **dict.fromkeys(
        _OUTPUT_LAYER.keys() - {"devices"},
        "with vary, {optimiser} trains each member's output layers and nothing else. Leave this "
        "setting out, or solve once for each value with --multirun.",
    ),
    "check": "this audits one path, and vary gives {problem} many. Leave one of the two out.",
}

_WINDOWS = Solver(
    "solvers.windows.gauss_newton:GaussNewton",
    _OUTPUT_LAYER,
    whole_interval=False,
    most_steps=4096,
    most_coordinates=None,
)
_FIRST_ORDER = Solver("solvers.interval.first_order:FirstOrder", _NO_WINDOWS)
_FIRST_ORDER_FIT = Solver("fitting.first_order:FirstOrderWithData", _NO_WINDOWS | _WITH_DATA)

SOLVERS: dict[tuple[Task, str], Solver] = {
    ("initial", "gauss_newton"): _WINDOWS,
    ("initial", "levenberg_marquardt"): Solver(
        "solvers.interval.levenberg_marquardt:LevenbergMarquardt",
        _SQUARES | _NO_WINDOWS,
        most_steps=4096,
    ),
    ("initial", "lbfgs"): Solver("solvers.interval.lbfgs:LBFGS", _ONE_COST | _NO_WINDOWS),
    **{("initial", name): _FIRST_ORDER for name in ("adam", "rmsprop", "adagrad", "sgd")},
    ("endpoints", "gauss_newton"): replace(
        _WINDOWS,
        stepper="solvers.endpoints.newton:Newton",
        refuses=_OUTPUT_LAYER | _FROM_INITIAL_VALUES,
        most_coordinates=256,
    ),
    ("fit", "gauss_newton"): replace(
        _WINDOWS, stepper="fitting.calibration:Calibration", refuses=_WITH_DATA | _OUTPUT_LAYER
    ),
    **{("fit", name): _FIRST_ORDER_FIT for name in ("adam", "rmsprop", "adagrad")},
    ("batch", "gauss_newton"): replace(
        _WINDOWS, stepper="batches.stepper:Blocks", refuses=_OF_A_BATCH
    ),
}

NO_SOLVER: dict[Task, str] = {
    "endpoints": "the path between two endpoints may be a saddle of the action, which descent "
    "can't find. Leave optimiser out.",
    "fit": "this can't fit {problem} to its data. Use one of {optimisers}.",
    "batch": "with vary, the members are solved side by side in windows. Leave optimiser out, or "
    "solve once for each value with --multirun.",
}
"""Why a task has no entry for some optimisers."""

DEFAULT_TOLERANCE: dict[Task, float] = {
    "initial": 1e-8,
    "endpoints": 1e-5,
    "fit": 1e-8,
    "batch": 1e-8,
}


def optimisers_for(task: Task) -> list[str]:
    return [name for served, name in SOLVERS if served == task]
