"""The paper's training methods, on problems small enough to take a moment each."""

import math

import numpy as np
import pytest
import torch
from lightning.pytorch import Callback

from neural_ivp.networks.coupled import Architecture, CoupledNetworks
from neural_ivp.networks.initialisation import initialise

SMALL = {"width": 8, "N_T": 16}
SHORT = {"system": {"time": [0, 1]}, **SMALL}
T = np.linspace(0, 1, 11)
EXACT = 0.5 * np.cos(T) + np.sin(T)  # the system `harmonic`


def distance(run):
    return np.abs(run.trajectory(T)[0, 0] - EXACT).max()


class Watch(Callback):
    """Keeps what `look` sees in the optimiser after each epoch."""

    def __init__(self, look):
        self.look, self.seen = look, []

    def on_train_batch_end(self, trainer, module, *_):
        self.seen.append(self.look(module.stepper))


@pytest.mark.parametrize(
    ("optimiser", "epochs"),
    [
        ({"name": "sgd"}, 400),
        ({"name": "adagrad", "lr": 0.2}, 300),
        ({"name": "rmsprop", "lr": 3e-3}, 200),
        ({"name": "lbfgs"}, 40),
    ],
    ids=lambda value: value["name"] if isinstance(value, dict) else "",
)
def test_optimiser_solves_a_short_oscillation(train, optimiser, epochs):
    run = train("harmonic", optimiser=optimiser, epochs=epochs, **SHORT)
    assert run.result.status == "converged"
    assert distance(run) < 2e-2


def test_coupled_optimisers_equal_the_shared_one_only_when_their_settings_agree(train):
    def path(**own):
        optimiser = {"name": "adam", "lr": 1e-2} | ({"per_coordinate": own} if own else {})
        return train("henon", optimiser=optimiser, epochs=10, **SHORT).trajectory(T)

    shared = path()
    np.testing.assert_array_equal(path(x={"lr": 1e-2}, y={"lr": 1e-2}), shared)
    frozen = path(y={"lr": 1e-12})
    assert np.abs(frozen[0, 1]).max() < 1e-9 < 1e-2 < np.abs(shared[0, 1]).max()
    assert np.abs(frozen[0, 0]).max() > 1e-2


@pytest.mark.parametrize(
    ("schedule", "factors"),
    [
        ("constant", [1, 1, 1, 1]),
        ("cosine", [1, (2 + math.sqrt(2)) / 4, 0.5, (2 - math.sqrt(2)) / 4]),
        ("exponential", [1, 10**-0.75, 10**-1.5, 10**-2.25]),
        ("step", [1, 1, 0.1, 0.01]),
    ],
)
def test_schedule_scales_each_step(train, schedule, factors):
    optimiser = {"name": "sgd", "lr": 0.1, "schedule": schedule}
    run = train("free_particle", network="linear", optimiser=optimiser, epochs=4)
    gaps = np.append(run.metrics.table()["b/q"], run.trajectory(T)[0, 0, 0]) - 2
    assert (1 - gaps[1:] / gaps[:-1]) / 2 == pytest.approx(0.1 * np.array(factors))


def test_early_stop_ends_training_once_the_error_is_within_tolerance(train):
    optimiser = {"name": "adam", "lr": 2e-2}
    run = train("harmonic", optimiser=optimiser, early_stop=True, epochs=2000, **SHORT)
    assert run.result.status == "converged"
    assert run.result.epochs < 1000
    assert distance(run) < 2e-2


@pytest.mark.parametrize(
    ("scheme", "activation", "bounds"),
    [
        ("kaiming", "sechlu", [1, 0.05, 0.05]),
        ("paper", "sechlu", [math.sqrt(3 / 400)] * 3),
        ("xavier", "tanh", [math.sqrt(6 / n) for n in (401, 800, 401)]),
        ("xavier", "sechlu", [math.sqrt(6 / n) / 0.5 for n in (401, 800, 401)]),
        ("xavier", "mish", [math.sqrt(6 / n) / 0.6 for n in (401, 800, 401)]),
    ],
)
def test_initialisation_fills_its_bounds(scheme, activation, bounds):
    networks = CoupledNetworks(["q"], Architecture(400, 2, activation))
    initialise(networks, scheme, 0, (0, 15))
    for matrix, bound in zip(networks.weights().matrices, bounds, strict=True):
        assert -bound <= matrix.min() < -0.95 * bound and 0.95 * bound < matrix.max() <= bound


def test_spread_centres_units_across_the_interval_and_starts_from_zero():
    networks = CoupledNetworks(["q"], Architecture(400, 2, "sechlu"))
    initialise(networks, "spread", 0, (0, 15))
    weights = networks.weights()
    centres = -weights.biases[0] / weights.matrices[0]
    assert 0 <= centres.min() < 0.5 and 14.5 < centres.max() <= 15
    assert not networks(torch.from_numpy(T)).any()


def test_dropout_has_one_mask_an_epoch_for_all_times(train):
    """A unit that is dropped at every time gets no gradient. Masks by time would spare none."""
    watch = Watch(lambda method: method.networks.weights().matrices[-1].detach().ravel())
    options = {"init": "paper", "depth": 1, "width": 200, "N_T": 32, "precision": 64, "epochs": 3}
    optimiser = {"name": "sgd", "lr": 1e-4}
    train("harmonic", [watch], optimiser=optimiser, dropout=0.25, **options)
    second, third = torch.stack(watch.seen).diff(dim=0) == 0
    assert 30 < second.sum() < 70 and 30 < third.sum() < 70
    assert not torch.equal(second, third)


def test_ensemble_gives_the_mean_of_its_members_and_their_spread(train):
    optimiser = {"name": "sgd", "lr": 0.25}
    run = train("free_particle", network="linear", optimiser=optimiser, ensemble=2000, epochs=1)
    members = run.trajectory.members(T)[0, 0]
    assert run.solution(T).numpy()[:, 0] == pytest.approx(members.mean(axis=0))
    # One step halves the distance from U(−1, 1) to (s0, v0) = (2, 0.5).
    assert members.mean(axis=0) == pytest.approx(1 + 0.25 * T, abs=0.03)
    spread = run.solution.spread(T).numpy()[:, 0]
    assert spread == pytest.approx(np.sqrt((1 + T**2) / 12), rel=0.05)


def test_action_alone_fails_and_says_why(train):
    optimiser = {"name": "adam", "lr": 2e-2}
    run = train("harmonic", optimiser=optimiser, cost="action", epochs=150, **SHORT)
    true_action = (0.75 * math.sin(2) + math.cos(2) - 1) / 4
    assert run.result.status == "not_converged"
    assert "no minimum" in run.result.message
    assert run.result.action < true_action and distance(run) > 0.1
