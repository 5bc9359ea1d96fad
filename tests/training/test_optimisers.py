"""Optimisers that `_target_` names, and the compiled cost."""

import numpy as np
import pytest
import torch

import neural_ivp
from neural_ivp import InputError
from neural_ivp.api import prepare
from neural_ivp.pipeline import execute

SMALL = {"width": 6, "N_T": 16, "epochs": 6, "precision": 64, "reference": "none"}
IN_TORCH = [
    name
    for name, kind in vars(torch.optim).items()
    if isinstance(kind, type) and torch.optim.Optimizer in kind.__mro__[1:] and name != "SparseAdam"
]


def costs(target=None, arguments=None, **options):
    optimiser = {"name": "adam"} | ({"_target_": target} if target else {}) | (arguments or {})
    return execute(*prepare("henon", SMALL | {"optimiser": optimiser} | options)).metrics.table()[
        "cost"
    ]


def test_torchs_adam_as_a_target_repeats_the_built_in_one():
    options = {"ensemble": 2, "dropout": 0.1}
    np.testing.assert_allclose(costs("torch.optim.Adam", **options), costs(**options), rtol=1e-10)
    assert costs("torch.optim.Adam", {"betas": [0.1, 0.2]})[-1] != pytest.approx(costs()[-1])


@pytest.mark.parametrize("name", IN_TORCH)
def test_every_optimiser_of_torch_lowers_the_cost(name):
    first, *_, last = costs(f"torch.optim.{name}", {"lr": 1e-6}, epochs=2)
    assert last < first


def test_a_closure_gives_the_cost_and_gradient_at_the_weights_as_they_are():
    arguments = {"lr": 1.0, "schedule": "constant", "line_search_fn": "strong_wolfe"}
    arguments |= {"max_iter": 1, "max_eval": 25}
    built_in = execute(*prepare("henon", SMALL | {"optimiser": "lbfgs", "grid": "uniform"}))
    np.testing.assert_allclose(
        costs("torch.optim.LBFGS", arguments), built_in.metrics.table()["cost"], rtol=1e-6
    )


@pytest.mark.parametrize(
    ("optimiser", "message"),
    [
        ({"_target_": "torch.optim.Adamm"}, "can't be imported"),
        ({"_target_": "builtins.print"}, "not a subclass of Optimizer"),
        ({"_target_": "torch.optim.AdamW", "decay": 1}, "can't be built.*decay"),
        ({"_target_": "torch.optim.SparseAdam"}, "can't take a step.*dense"),
    ],
)
def test_an_optimiser_that_cannot_be_used_is_refused(optimiser, message):
    with pytest.raises(InputError, match=message):
        neural_ivp.solve("henon", **SMALL, optimiser={"name": "adam", **optimiser})


def test_the_compiled_cost_trains_like_the_plain_one(monkeypatch):
    """The whole cost and its gradient are traced; only the C++ compiler's minute is left out."""
    graphs, compile_ = [], torch.compile

    def backend(graph, inputs):
        graphs.append(graph)
        return torch._dynamo.lookup_backend("aot_eager")(graph, inputs)

    monkeypatch.setattr(torch, "compile", lambda function: compile_(function, backend=backend))
    np.testing.assert_allclose(costs(depth=1, compile=True), costs(depth=1), rtol=1e-10)
    assert len(graphs) == 1
