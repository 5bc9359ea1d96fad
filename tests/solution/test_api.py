import logging
import os
import random
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import neural_ivp
from neural_ivp.config.compatibility import settings_for
from neural_ivp.config.compose import compose, groups
from neural_ivp.config.selection import select_problem

T = np.linspace(0, 15, 31)
STORED = Path(__file__).parent / "stored"


@pytest.fixture(scope="module")
def henon():
    return neural_ivp.solve("henon")


@pytest.mark.parametrize("options", [{}, {"optimiser": "adam", "epochs": 5, "dropout": 0.1}])
def test_solve_leaves_no_trace(options, tmp_path, monkeypatch, capfd, recwarn):
    def state():
        return (
            torch.get_rng_state().tolist(),
            np.random.get_state()[1].tolist(),
            random.getstate(),
            torch.get_default_dtype(),
            torch.get_num_threads(),
            Path.cwd(),
            signal.getsignal(signal.SIGINT),
            signal.getsignal(signal.SIGTERM),
            list(logging.getLogger().handlers),
        )

    monkeypatch.chdir(tmp_path)
    before = state()
    with torch.no_grad():
        neural_ivp.solve("pendulum", **options)
    assert state() == before
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir()) and not recwarn.list


@pytest.mark.parametrize("options", [{}, {"optimiser": "adam", "epochs": 20}])
def test_the_seed_alone_decides_the_numbers(options):
    first, again, other = (
        neural_ivp.solve("henon", seed=seed, reference="none", **options)(T) for seed in (0, 0, 1)
    )
    assert torch.equal(first, again) and not torch.equal(first, other)


def test_times_may_be_a_list_an_array_or_a_tensor(henon):
    expected = henon(np.array([0.0, 3.0, 15.0]))
    assert (expected.shape, expected.dtype) == ((3, 2), torch.float64)
    for t in ([0, 3, 15], torch.tensor([0, 3, 15.0]), torch.tensor([[0], [3], [15]])):
        assert torch.equal(henon(t), expected)
    assert henon(3).shape == (1, 2) and henon([]).shape == (0, 2)


@pytest.mark.parametrize("t", [[15.001], [-1e-6], [np.nan], ["3"], [[1, 2], [3, 4]], [1j]])
def test_bad_times_are_refused(henon, t):
    with pytest.raises(neural_ivp.InputError):
        henon(t)


def test_saved_solution_reloads_to_the_same_values_in_a_new_process(henon, tmp_path):
    henon.save(tmp_path / "órbita 1.pt")
    torch.load(tmp_path / "órbita 1.pt", weights_only=True)
    code = (
        "import neural_ivp; s = neural_ivp.load('órbita 1.pt'); print(s([7.5]).tolist(), s.status)"
    )
    environment = os.environ | {"PYTHONUTF8": "1"}
    output = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment)
    assert output.decode().strip() == f"{henon([7.5]).tolist()} converged"


def test_format_1_still_opens():
    solution = neural_ivp.load(STORED / "solution-1.pt")
    t = np.linspace(0, 4, 9)
    assert (solution.status, solution.coordinates) == ("converged", ("θ",))
    np.testing.assert_allclose(solution(t)[:, 0], np.sin(2 * t), atol=1e-8)


def flip_a_weight(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (flip_a_weight, "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:-200]), "damaged"),
        (lambda path: path.write_text("t,x\n"), "not a neural-ivp solution"),
        (lambda path: torch.save({"weights": torch.ones(2)}, path), "not a neural-ivp solution"),
        (lambda path: torch.save(torch.nn.Linear(1, 1), path), "not a neural-ivp solution"),
        (lambda path: torch.save(torch.load(path) | {"format": 99}, path), "Upgrade"),
        (lambda path: torch.save(torch.load(path) | {"edges": torch.ones(2)}, path), "damaged"),
        (Path.unlink, "can't be read"),
    ],
)
def test_damaged_or_foreign_file_is_refused_by_name(henon, tmp_path, spoil, words):
    henon.save(path := tmp_path / "orbit.pt")
    spoil(path)
    with pytest.raises(neural_ivp.InputError, match=rf"orbit\.pt.*{words}"):
        neural_ivp.load(path)


@pytest.mark.parametrize(
    "override",
    [
        f"{group}={option}"
        for group in ("system", "activation", "optimiser", "grid", "network", "trainer", "logger")
        for option in groups()[group]
        if option != "ddp"
    ],
)
def test_every_config_composes(override):
    config = compose([override, *(["optimiser=adam"] if "trainer" in override else [])])
    problem = select_problem(config)
    settings_for(config, problem)
    group, option = override.split("=")
    if group in ("activation", "optimiser", "logger"):
        assert config[group]["name"] == option
    assert problem.time[0] < problem.time[1]


@pytest.mark.parametrize(
    "name", ["kepler", "double_pendulum", "lorenz", "van_der_pol", "robertson", "two_level"]
)
def test_built_in_system_converges_at_the_defaults(name):
    assert neural_ivp.solve(name).status == "converged"


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        ("henom", {}, "Did you mean henon"),
        (42, {}, "a path or a dict"),
        ("henon", {"tolerence": 1}, "Did you mean tolerance"),
        ("henon", {"activation": "sechlo"}, "Did you mean sechlu"),
        ("henon", {"width": 0}, "width=0"),
        ("henon", {"N_T": 2.5}, "whole number"),
        ("henon", {"tolerance": float("nan")}, "finite"),
        ("henon", {"activation.rho": -1}, "above 0"),
        ("henon", {"activation.learnable": True}, "only the output layer"),
        ("henon", {"optimiser.lr": 0.1}, "gauss_newton has no such setting"),
        ("henon", {"dropout": 0.1}, "dropout"),
        ("henon", {"cost.alpha.z": 2}, "no coordinate z"),
        ("henon", {"system.initial.z": 2}, "no z to change"),
        ("henon", {"logger": "wandb"}, "command line"),
        ("henon", {"resume": "somewhere"}, "command line"),
        ("henon", {"network": "linear", "width": 3}, "no hidden layers"),
        ("lorenz", {"optimiser": "adam", "cost": "action"}, "no Lagrangian"),
    ],
)
def test_bad_arguments_raise_the_one_exception(problem, options, words):
    with pytest.raises(neural_ivp.InputError, match=words):
        neural_ivp.solve(problem, **options)
