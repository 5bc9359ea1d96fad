"""The plain loop that `solve` uses, beside `Trainer.fit`."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning.pytorch import Callback
from threadpoolctl import threadpool_info

from neural_ivp.api import prepare
from neural_ivp.pipeline import execute
from neural_ivp.solvers.metrics import residual_row, summarise_rows
from neural_ivp.solvers.threads import limit_threads

EXAMPLES = Path(__file__).parents[2] / "examples"
SMALL = {"epochs": 6, "width": 6, "N_T": 16}
MANY = {
    "equations": [f"x{i}'' = -{i + 1}*x{i}" for i in range(20)],
    "initial": {f"x{i}{mark}": 1 for i in range(20) for mark in ("", "'")},
    "time": [0, 1],
}


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        ("henon", {}),
        ("henon", SMALL | {"optimiser": "adam", "dropout": 0.1}),
        ("henon", SMALL | {"optimiser": "lbfgs"}),
        ("henon", SMALL | {"optimiser": "levenberg_marquardt"}),
        (EXAMPLES / "endpoints.yaml", {}),
        (EXAMPLES / "damped.yaml", SMALL | {"optimiser": "adam"}),
    ],
)
def test_the_plain_loop_and_the_trainer_give_equal_numbers(problem, options):
    case = prepare(problem, options | {"reference": "none"})
    plain, trained = execute(*case), execute(*case, [Callback()])
    np.testing.assert_array_equal(plain.metrics.rows, trained.metrics.rows)
    np.testing.assert_array_equal(plain.trajectory.layers, trained.trajectory.layers)
    assert plain.result.error_estimate == trained.result.error_estimate


def test_a_plain_solve_imports_no_heavy_package_that_it_does_not_use():
    heavy = {"lightning", "torch._dynamo", "matplotlib", "scipy.linalg"}
    script = (
        "import sys, neural_ivp; neural_ivp.solve('henon', reference='none');"
        f"print(*{heavy} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []


def test_threads_are_limited_and_then_restored():
    def counts():
        pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
        return {torch.get_num_threads(), *(pool["num_threads"] for pool in pools)}

    with limit_threads(2):
        with limit_threads(1):
            assert counts() == {1}
        assert counts() == {2}


def test_a_blas_that_scipy_loads_during_a_solve_is_limited_too():
    script = (
        "from neural_ivp.solvers.threads import limit_threads\n"
        "from threadpoolctl import threadpool_info\n"
        "with limit_threads(3):\n"
        "    import scipy.linalg\n"
        "    print(*{p['num_threads'] for p in threadpool_info() if p['user_api'] == 'blas'})"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["3"]


def test_a_large_system_has_summary_columns():
    run = execute(*prepare(MANY, SMALL | {"optimiser": "adam", "reference": "none"}))
    kinds = ["ode_rms", "position_residual", "velocity_residual", "rho"]
    assert run.metrics.columns == ["epoch", "cost", "action", *(f"{kind}/max" for kind in kinds)]
    assert list(residual_row(run.problem, np.arange(20), -np.arange(40))) == [19, 19, 39]
    released = np.arange(83.0)[None]
    assert summarise_rows(run.problem, run.metrics.columns, released).tolist() == [
        [0, 1, 2, 22, 42, 62, 82]
    ]
