"""Activations that users write as formulas."""

import pickle

import numpy as np
import pytest
import torch
from lightning.pytorch import Trainer

import neural_ivp
from neural_ivp.networks.activations import ACTIVATIONS, activation_of

U = torch.linspace(-7, 7, 56, dtype=torch.float64)
LOGISTIC = {"cdf": "1/(1 + exp(-2*u))"}  # SechLU's


@pytest.mark.parametrize(
    ("labelled", "name"),
    [
        ("cdf(u) = 1/(1 + exp(-2*u))", "sechlu"),
        ("cdf(u) = (1 + erf(u/sqrt(2)))/2", "gelu"),
        ("cdf(u) = where(u > 0, 1 - exp(-u)/2, exp(u)/2)", "laplacelu"),
        ("a(u) = u*tanh(log(1 + exp(u)))", "mish"),
        ("a(u) = sin(u)", "sine"),
    ],
)
def test_derived_derivatives_are_the_closed_forms(labelled, name):
    activation = pickle.loads(pickle.dumps(activation_of(labelled)))
    np.testing.assert_allclose(
        torch.stack(activation(U)), torch.stack(ACTIVATIONS[name](U)), atol=1e-12
    )
    np.testing.assert_allclose(activation.value(U), ACTIVATIONS[name].value(U), atol=1e-13)


def test_formula_does_not_overflow_in_float32():
    parts = activation_of("cdf(u) = 1/(1 + exp(-u))")(torch.tensor([-200.0, 200.0]))
    assert all(part.dtype == torch.float32 and part.isfinite().all() for part in parts)


@pytest.mark.parametrize(
    "options",
    [
        {"optimiser": "adam", "ensemble": 2, "dropout": 0.1},
        {"optimiser": "sgd"},
        {"optimiser": "lbfgs"},
        {"optimiser": "levenberg_marquardt"},
    ],
)
def test_optimisers_take_the_same_steps_as_with_the_built_in_twin(options):
    options |= {"epochs": 3, "width": 8, "N_T": 16, "precision": 64, "reference": "none"}
    ours, twin = (
        neural_ivp.solve("harmonic", activation=a, **options) for a in (LOGISTIC, "sechlu")
    )
    np.testing.assert_allclose(ours([0.5, 1.0]), twin([0.5, 1.0]), rtol=1e-6)


def test_solution_is_right_and_carries_its_formula_through_a_file(tmp_path):
    problem = {"equations": ["x'' = -x"], "initial": {"x": 1, "x'": 0}, "time": [0, 6]}
    solution = neural_ivp.solve(problem, activation={"formula": "u*tanh(u)"})
    solution.save(tmp_path / "solution.pt")
    t = np.linspace(0, 6, 13)
    assert solution.status == "converged"
    np.testing.assert_allclose(solution(t)[:, 0], np.cos(t), atol=1e-8)
    assert torch.equal(neural_ivp.load(tmp_path / "solution.pt")(t), solution(t))


@pytest.mark.parametrize(
    ("activation", "said"),
    [
        ({"formula": "x*tanh(x)"}, "x is unknown"),
        ({"formula": "__import__('os')"}, "activation.formula"),
        ({"formula": "log(u)"}, "not finite at u = 0"),
        ({"formula": "exp(1j*u)"}, "must be real"),
        ({"formula": "2*u + 1"}, "straight line"),
        ({"formula": "tanh(u) + 1e-4*max(u - 1.234, 0)"}, "slope jumps at u = 1.23"),
        ({"cdf": "where(u > 0, 1, 0)"}, "slope jumps at u = 0"),
        ({"formula": "sin(u) + sign(u + 3)"}, "activation jumps at u = -3"),
        ({"formula": np.tanh}, "as text"),
        ({"formula": "sin(u)", "cdf": "tanh(u)"}, "not both"),
        ({"fromula": "sin(u)"}, "Did you mean activation.formula"),
    ],
)
def test_unusable_formula_is_refused_with_the_reason(activation, said):
    with pytest.raises(neural_ivp.InputError, match=said):
        neural_ivp.solve("harmonic", activation=activation)


def test_xavier_is_refused_where_it_would_divide_by_zero():
    with pytest.raises(neural_ivp.InputError, match="slope at u = 0"):
        neural_ivp.solve("harmonic", activation={"formula": "u*tanh(u)"}, init="xavier")


def test_formula_is_traced_whole_by_the_compiler():
    activation = activation_of("cdf(u) = where(u > 0, 1 - exp(-u), 0)")
    expected = activation(U)
    traced = torch.compile(lambda u: activation(u), backend="eager", fullgraph=True)
    assert all(map(torch.equal, traced(U), expected))


def test_checkpoint_carries_the_formula(tmp_path):
    system = neural_ivp.System(
        "harmonic", optimiser="adam", width=8, activation={"formula": "u*tanh(u)"}
    )
    trainer = Trainer(
        max_epochs=3, logger=False, enable_checkpointing=False, enable_progress_bar=False
    )
    trainer.fit(system, neural_ivp.TimeGridDataModule(N_T=16))
    trainer.save_checkpoint(tmp_path / "last.ckpt")
    t = torch.linspace(0, 1, 5, dtype=torch.float64)
    assert torch.equal(neural_ivp.System.load_from_checkpoint(tmp_path / "last.ckpt")(t), system(t))
