import runpy
from pathlib import Path

import numpy as np
import torch

import neural_ivp

EXAMPLES = Path(__file__).parents[2] / "examples"


def script(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


def test_the_audit_measures_each_integrators_order():
    example, solution = script("audit_integrators"), neural_ivp.solve("henon", reference="none")
    start = np.array([solution(0).numpy()[0], solution.velocity(0).numpy()[0]])
    for name, order in {"euler": 1, "leapfrog": 2, "rk4": 4}.items():
        errors = []
        for steps in (200, 400):
            t = np.linspace(0, 4, steps + 1)
            x, y = example["integrate"](example[name], start, t).T
            errors.append(solution.check({"t": t, "x": x, "y": y}).error)
        assert abs(np.log2(errors[0] / errors[1]) - order) < 0.1


def test_a_torch_loop_steers_a_solution_by_its_derivatives():
    example = script("torch_loop")
    reached = example["landing"](example["aim"]())
    torch.testing.assert_close(reached, example["TARGETS"], rtol=0, atol=1e-3)
