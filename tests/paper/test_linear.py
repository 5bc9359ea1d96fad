"""The network q = wt + b under gradient descent."""

import numpy as np
import pytest

from paper.theory import harmonic_line

FORCES = {"free_particle": (0, 0), "gravity": (0, -1), "harmonic": (-1, 0)}  # f = kq + g


def discrete_minimum(system, s0, v0, duration, steps):
    """The paper's cost is a linear least-squares problem in (w, b)."""
    k, g = FORCES[system]
    t, weight = np.linspace(0, duration, steps + 1), np.sqrt(duration / steps)
    matrix = np.vstack((weight * k * np.column_stack((t, np.ones_like(t))), np.eye(2)))
    target = np.concatenate((np.full_like(t, -weight * g), (v0, s0)))
    best = np.linalg.lstsq(matrix, target)[0]
    return *best, np.sum((matrix @ best - target) ** 2)


def learn(train, system, s0, v0, duration, steps, epochs):
    edits = {"initial": {"q": s0, "q_dot": v0}, "time": [0, duration]}
    run = train(system, network="linear", system=edits, N_T=steps, epochs=epochs)
    b, w, _ = run.trajectory(np.zeros(1)).ravel()
    return w, b, run.result.cost


@pytest.mark.parametrize(
    ("case", "epochs"),
    [
        (("free_particle", -40.0, 7.0, 3.0, 5), 10),
        (("gravity", 1.5, -2.0, 12.0, 33), 10),
        (("harmonic", -3.0, 0.7, 0.2, 1), 50),
        (("harmonic", 0.5, 1.0, 6.0, 17), 250),
        (("harmonic", 2.0, -1.0, 100.0, 64), 2500),
    ],
)
def test_descent_reaches_the_minimum_of_the_discrete_cost(train, case, epochs):
    assert learn(train, *case, epochs) == pytest.approx(discrete_minimum(*case), rel=1e-5)


def test_harmonic_line_tends_to_the_closed_forms_at_first_order(train):
    limit = np.array(harmonic_line(0.5, 1.0, np.array(2.0)))
    coarse, fine = (
        np.abs(learn(train, "harmonic", 0.5, 1.0, 2.0, steps, 100)[:2] - limit).max()
        for steps in (100, 1000)
    )
    assert coarse / fine == pytest.approx(10, rel=0.05)


def test_250_networks_train_as_one_model(train):
    rate, epochs = 0.02, 100
    run = train(
        "free_particle", network="linear", ensemble=250, epochs=epochs, **{"optimiser.lr": rate}
    )
    metrics = run.metrics.table()
    assert run.trajectory.members(np.zeros(1)).shape == (3, 1, 250, 1)
    for name, target in (("w", 0.5), ("b", 2.0)):
        assert -1 <= metrics[f"{name}_min/q"][0] < -0.9 and 0.9 < metrics[f"{name}_max/q"][0] <= 1
        for kind in ("_min", "", "_max"):  # each member has its own gradient, 2(w − v0)
            gap = metrics[f"{name}{kind}/q"] - target
            assert gap == pytest.approx(gap[0] * (1 - 2 * rate) ** np.arange(epochs))
