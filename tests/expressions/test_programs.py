"""Large graphs, batches of parameters, and formulas as text."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

from neural_ivp import InputError
from neural_ivp.expressions import layered
from neural_ivp.expressions.calculus import gradient, jacobian
from neural_ivp.expressions.graph import ZERO, Variable, symbol, total
from neural_ivp.expressions.printing import formula_text
from neural_ivp.expressions.program import Bound, Program
from neural_ivp.expressions.schedule import Inputs
from neural_ivp.problem import read_problem

ROOT = Path(__file__).parents[2]
FILES = [
    ROOT / "conf/system/double_pendulum.yaml",
    ROOT / "tests/cases/switched.yaml",
    *(ROOT / f"tests/cases/standard/{name}.yaml" for name in ("pleiades", "ring_modulator")),
]


def chain(n):
    """The variables and the force of Fermi, Pasta, Ulam and Tsingou's chain."""
    q = [Variable("coordinate", f"q{i}") for i in range(n)]
    w = [ZERO, *map(symbol, q), ZERO]
    springs = (w[i + 1] - w[i] for i in range(n + 1))
    return q, gradient(-total(d**2 / 2 + d**3 / 12 for d in springs), q)


def test_a_long_chain_takes_as_many_steps_as_a_short_one():
    steps = []
    for n in (40, 1000):
        q, force = chain(n)
        program = Program(force, Inputs({variable: i for i, variable in enumerate(q)}, 0, {}))
        y = np.random.default_rng(0).normal(size=(n, 3, 50))  # in several blocks, for the long one
        d = np.diff(y, axis=0, prepend=0, append=0)
        found = Bound(program, {})(np.float64(0), y, None, [])
        assert_allclose(found, np.diff(d + d**2 / 4, axis=0), atol=1e-13)
        assert sum(map(len, jacobian(force, q))) == 3 * n - 2
        steps.append(len(program.schedule.steps))
    assert steps[1] <= steps[0] + 1 < 9


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_layered_and_straight_line_code_agree(path, monkeypatch):
    problem, rng = read_problem(path), np.random.default_rng(0)
    t, y = rng.random(7) * 1e-3, rng.random((len(problem.initial), 2, 7)) / 5
    values = {name: value * np.array([[1], [1.1]]) for name, value in problem.parameters.items()}
    results = []
    for form in (False, True):
        monkeypatch.setattr(Program, "is_layered", lambda *_, form=form: form)
        dynamics = read_problem(path).dynamics.with_parameters(dict(list(values.items())[:2]))
        held, state = dynamics.branches(t, y), torch.tensor(y, requires_grad=True)
        force = dynamics.force(t, state, held)
        (pull,) = torch.autograd.grad(force.sum(), state)
        results.append([dynamics.kernel(t, y, held), dynamics.jacobian(t, y), force.detach(), pull])
    for straight, other in zip(*results, strict=True):
        assert_allclose(other, straight, 1e-11, 1e-13 * abs(straight).max())


def test_layered_sums_are_added_as_written(monkeypatch):
    monkeypatch.setattr(Program, "is_layered", lambda *_: True)
    equations = ["x' = (x - y) + z", "y' = k*(x - y)", "z' = where(z > 0, z, log(-z))"]
    problem = {"equations": equations, "initial": dict.fromkeys("xyz", 1), "time": [0, 1]}
    for accumulate in (layered.accumulator(), layered.accumulate_publicly):
        monkeypatch.setattr(layered, "accumulator", lambda accumulate=accumulate: accumulate)
        dynamics = read_problem(problem | {"parameters": {"k": 0.1}}).dynamics
        assert_array_equal(dynamics.force(0, [2.0**53, 2.0**53 - 1, 0.25]), [1.25, 0.1, 0.25])


def test_parameters_are_arguments_with_a_batch_axis():
    problem = {"equations": ["z' = -k^2*z + w"], "initial": {"z": 1}, "time": [0, 1]}
    dynamics = read_problem(problem | {"parameters": {"k": 2, "w": 1j}}).dynamics
    k, y = np.array([[1.0], [2.0], [3.0]]), np.ones((2, 1, 4))
    members = dynamics.with_parameters({"k": k, "w": 1 + 5j})
    expected = np.array([1 - k**2, 5 - k**2]) * np.ones(4)
    assert_array_equal(members.kernel(0, y), expected)
    assert_array_equal(members.take([2, 0]).force(0, y), expected[:, [2, 0]])
    assert_array_equal(pickle.loads(pickle.dumps(members)).force(0, y), expected)
    assert_array_equal(members.enclose(0, 0, y, 0.5).force_radius[0], k**2 / 2 * np.ones(4))
    assert members.rounding(0, y).shape == expected.shape
    assert_array_equal(dynamics.force(0, [1, 1]), [-4, -3])
    assert dynamics.take([0]) is dynamics
    tensor = torch.tensor(k, requires_grad=True)
    dynamics.with_parameters({"k": tensor}).force(0, torch.tensor(y)).sum().backward()
    assert_array_equal(tensor.grad, -16 * k)


def test_one_step_among_many_contacts_is_refused():
    q = [f"q{i}" for i in range(40)]
    terms = [
        f"{a}'^2/2 - where({a} > {b}, ({a} - {b})^2, 0)"
        for a, b in zip(q, q[1:] + q[:1], strict=True)
    ]
    problem = {"initial": {name + prime: 0.5 for name in q for prime in ("", "'")}, "time": [0, 1]}
    assert read_problem(problem | {"lagrangian": " + ".join(terms)}).dynamics.switch_count == 40
    with pytest.raises(InputError, match="its value jumps"):
        read_problem(problem | {"lagrangian": " + ".join([*terms, "where(q7 > q8, 0.1, 0)"])})


def force_of(formula):
    problem = {"equations": [f"x' = {formula}", "y' = 0"], "initial": {"x": 0.3, "y": 0.6}}
    return read_problem(problem | {"parameters": {"k": 2}, "time": [0, 1]}).dynamics


@pytest.mark.parametrize(
    "formula",
    [
        "-k*sin(x)/3 - (x - y)^2",
        "x/(y*k) - 2/x + (-2)^k*x^-2 - x^(1/3)",
        "1 - (x + 2*(y - t))*(1 - x/y/k)",
        "where(x > 1, abs(y), -1e-30) + mod(x, 0.2) - besselj(0, x)",
        "-(x*y)^y + (x^y)^k - 1/(x/y)",
    ],
)
def test_text_reads_back_as_the_same_formula(formula):
    dynamics = force_of(formula)
    again = force_of(formula_text(dynamics.equations.force[0]))
    assert_allclose(again.force(0.2, [0.3, 0.6]), dynamics.force(0.2, [0.3, 0.6]), 1e-14)


def test_text_of_an_enormous_formula_is_cut():
    node = symbol(Variable("coordinate", "x"))
    for _ in range(200):
        node = (node + 1) * (node + 2)
    text = formula_text(node, limit=50)
    assert len(text) == 50
    assert text.endswith("…")
