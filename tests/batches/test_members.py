"""Each member of a batch is solved and judged as it would be alone."""

from pathlib import Path

import numpy as np
import pytest
import torch
from lightning.pytorch import Trainer
from scipy import special

import neural_ivp
from neural_ivp import InputError, solve_many
from neural_ivp.batches import stepper

EXAMPLES = Path(__file__).parents[2] / "examples"
RICCATI = {"equations": ["y' = y^2"], "initial": {"y": 1}, "time": [0, 2]}
BALL = {
    "equations": ["y'' = -2"],
    "parameters": {"e": 0.5},
    "initial": {"y": 1, "y'": 0},
    "time": [0, 2.5],
    "events": {"bounce": {"when": "y < 0", "set": {"y'": "-e*y'"}}},
}


def test_members_agree_with_their_lone_solves():
    speeds, t = np.linspace(0.1, 0.5, 5), np.linspace(0, 15, 31)
    many = solve_many("henon", {"x_dot": speeds, "y": 0.1})
    assert many(t).shape == (5, 31, 2)
    assert set(many.status) == {"converged"}
    assert "The reference checked members 0, 1, 2, 3, 4." in many.message
    assert many.reference_error < 1e-10
    for member, speed in enumerate(speeds):
        alone = neural_ivp.solve("henon", system={"initial": {"x_dot": speed}}, reference="none")
        np.testing.assert_allclose(many(t)[member], alone(t), atol=1e-10)
        np.testing.assert_allclose(many[member](t), many(t)[member], atol=1e-14)
        np.testing.assert_allclose(many.velocity(t)[member], alone.velocity(t), atol=1e-9)


def test_one_that_blows_up_spoils_no_other():
    starts, t = np.array([0.1, 1.0, -3.0, 0.0]), np.array([0.5, 1.5])
    many = solve_many(RICCATI, {"y": starts}, reference="none")
    assert list(many.status) == ["converged", "not_converged", "converged", "converged"]
    assert many[1].cause == "blow_up"
    assert 0.99 < many.valid_until[1] < 1
    true = starts[:, None] / (1 - starts[:, None] * t)
    true[1, 1] = np.nan
    np.testing.assert_allclose(many(t)[..., 0], true, rtol=1e-9)


def test_a_stiff_member_stalls_no_other():
    problem = RICCATI | {"equations": ["y' = -k*(y - cos(t)) - sin(t)"], "parameters": {"k": 1}}
    many = solve_many(problem, {"k": [1, 1e9, 2]}, reference="none", epochs=60)
    assert set(many.status) == {"converged"}
    t = np.linspace(0, 2, 9)
    np.testing.assert_allclose(many(t)[..., 0], np.tile(np.cos(t), (3, 1)), atol=1e-9)


def test_a_start_that_is_not_finite_misses_alone():
    problem = RICCATI | {"parameters": {"a": 1}, "initial": {"y": "-sqrt(a)"}}
    many = solve_many(problem, {"a": [1, -1]}, reference="none")
    assert [each.cause for each in many] == [None, "undefined"]


def test_each_has_its_own_events():
    many = solve_many(BALL, {"e": [0.5, 0.9]})
    first, second = many.events["bounce"]
    np.testing.assert_allclose(first, [1, 2], atol=1e-10)
    np.testing.assert_allclose(second, [1], atol=1e-10)


def test_periods_match_the_elliptic_integral():
    many = neural_ivp.solve(EXAMPLES / "periods.yaml", reference="none")
    table = many.table()
    true = 4 * special.ellipk(np.sin(table["amplitude"] / 2) ** 2)
    np.testing.assert_allclose(table["period"], true, rtol=1e-10)
    assert set(table["stopped_by"]) == {"stop"}
    assert many([4.0])[:, 0, 0].isnan().tolist() == (true < 8).tolist()


def test_the_answer_does_not_depend_on_the_blocks(monkeypatch):
    values = {"phi": np.linspace(0.1, 3, 7)}
    whole = solve_many("pendulum", values, reference="none")
    monkeypatch.setitem(stepper._MEMBERS, "cpu", 3)
    split = solve_many("pendulum", values, reference="none")
    np.testing.assert_allclose(split([3.0, 9.0]), whole([3.0, 9.0]), atol=1e-10)


def test_saved_batch_opens_whole(tmp_path):
    many = solve_many(BALL | {"time": [0, 5]}, {"e": [0.5, 0.9]}, reference="none")
    many.save(tmp_path / "many.pt")
    again = neural_ivp.load(tmp_path / "many.pt")
    np.testing.assert_equal(again.table(), many.table())
    np.testing.assert_equal(again.events, many.events)
    np.testing.assert_equal(again([0.3, 2.2, 4]).numpy(), many([0.3, 2.2, 4]).numpy())
    assert [each.cause for each in again] == ["events_pile_up", None]


def test_local_verdict_is_named_and_keeps_valid_until():
    options = {"system": {"time": [0, 40]}, "reference": "none"}
    strict = solve_many("lorenz", {"x": [1, 2]}, **options)
    assert set(strict.status) == {"not_converged"}
    assert "verdict=local" in strict.message
    local = solve_many("lorenz", {"x": [1, 2]}, verdict="local", **options)
    assert (set(local.status), local.verdict) == ({"converged"}, "local")
    assert (local.valid_until < 35).all()


def test_lorenz_has_its_known_exponents():
    options = {"system": {"time": [0, 1000]}, "verdict": "local", "reference": "none"}
    exponents = neural_ivp.solve("lorenz", tolerance=1e-6, **options).lyapunov()
    np.testing.assert_allclose(exponents, [0.906, 0, -14.572], atol=0.03)


def test_a_users_trainer_solves_a_batch(tmp_path):
    system = neural_ivp.System(RICCATI | {"vary": {"y": [-1, -2]}}, reference="none")
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    trainer = Trainer(accelerator="cpu", max_epochs=5, default_root_dir=tmp_path, **quiet)
    trainer.fit(system, neural_ivp.TimeGridDataModule())
    again = neural_ivp.System.load_from_checkpoint(trainer.checkpoint_callback.best_model_path)
    for each in (system, again):
        np.testing.assert_allclose(each.solution()([1.0]).ravel(), [-1 / 2, -2 / 3], rtol=1e-9)


def test_torch_gives_the_members_that_numpy_does(monkeypatch):
    values, solve_block = {"e": [0.5, 0.7, 0.9]}, stepper.solve_block
    problem = BALL | {"equations": ["y'' = -2 - sin(y)*y'/10"]}
    plain = solve_many(problem, values, reference="none")

    def on_a_device(family, settings, _, report):
        return solve_block(family, settings, torch.device("cpu"), report)

    monkeypatch.setattr(stepper, "solve_block", on_a_device)
    many = solve_many(problem, values, reference="none")
    assert set(many.status) == {"converged"}
    np.testing.assert_allclose(many([0.5, 2.4]), plain([0.5, 2.4]), atol=1e-11)


@pytest.mark.parametrize(
    ("problem", "values", "options", "message"),
    [
        ("henon", None, {}, "nothing is varied"),
        ("henon", {"x": [1, 2], "y": [1, 2, 3]}, {}, "x has 2, y has 3"),
        ("henon", {"x": []}, {}, "no values"),
        ("henon", {"z": [1]}, {}, "z"),
        ("henon", {"x": [1, np.nan]}, {}, "finite"),
        ("henon", {"x": [0, 0.1]}, {"optimiser": "adam"}, "adam"),
        ("henon", {"x": [0, 0.1]}, {"ensemble": 2}, "ensemble"),
        (EXAMPLES / "damped.yaml", {"gamma": [1, 2]}, {}, "measurements"),
    ],
)
def test_what_cannot_be_a_batch_is_refused_by_name(problem, values, options, message):
    with pytest.raises(InputError, match=message):
        solve_many(problem, values, **options)
