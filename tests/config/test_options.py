"""What `solve`'s options turn into, and which are refused."""

import numpy as np
import pytest

from neural_ivp import InputError
from neural_ivp.config.options import prepare

DECAY = {"equations": ["x' = -x"], "initial": {"x": 1}, "time": [0, 1]}
PAIR = {
    "equations": ["x' = A @ x"],
    "parameters": {"A": [[0, 1], [-1, 0]]},
    "initial": {"x": [1, 0]},
    "time": [0, 1],
}
ENDS = {"lagrangian": "x'^2/2", "initial": {"x": 0}, "final": {"x": 1}, "time": [0, 1]}
SPHERE = {"equations": ["y'' = -2*y'/t - y"], "initial": {"y": 1, "y'": 0}, "time": [0, 1]}


@pytest.mark.parametrize(
    ("samples", "expected"),
    [
        (7, (7, None, False)),
        (np.array([0.5, 0.25]), (2, (0.5, 0.25), False)),
        ("log", (1001, None, True)),
        ({"log": 9}, (9, None, True)),
    ],
)
def test_samples_are_a_count_times_or_logarithmic(samples, expected):
    settings = prepare(DECAY, {"samples": samples})[1]
    assert (settings.samples, settings.sample_times, settings.log_samples) == expected


@pytest.mark.parametrize(
    ("optimiser", "devices", "expected"),
    [
        ("adam", [1, 3], (2, (1, 3), 0)),
        ("adam", "auto", (1, (), 257)),
        ("gauss_newton", "auto", (1, (), 1)),
    ],
)
def test_devices_are_a_list_or_as_many_as_the_solver_can_use(optimiser, devices, expected):
    options = {"optimiser": optimiser, "trainer": "gpu", "trainer.devices": devices}
    trainer = prepare(DECAY, options)[1].trainer
    assert (trainer.devices, trainer.gpus, trainer.up_to) == expected


def test_coordinate_inherits_a_target_unless_it_names_another_optimiser():
    each = {"x": {"lr": 0.5}, "y": {"name": "rmsprop"}}
    own = {"name": "adam", "_target_": "torch.optim.AdamW", "eps": 1e-6, "per_coordinate": each}
    x, y = prepare("henon", {"optimiser": own})[1].optimiser.per_coordinate.values()
    assert (x.target, x.lr, x.arguments) == ("torch.optim.AdamW", 0.5, {"eps": 1e-6})
    assert (y.name, y.target, y.arguments) == ("rmsprop", None, {})


def test_edits_reach_whole_arrays_and_their_elements():
    edits = {"initial": {"x": np.array([2, 3])}, "parameters": {"A[1][0]": -4}}
    problem, _ = prepare(PAIR, {"system": edits})
    assert list(problem.initial) == [2, 3]
    np.testing.assert_array_equal(problem.dynamics.force(0.0, np.array([2.0, 3.0])), [3, -8])


def test_edit_of_an_event_keeps_its_other_keys():
    (event,) = prepare("bouncing_ball", {"system.events.bounce.when": "y < 0.5"})[0].events
    assert (event.name, event.resets) == ("bounce", True)


@pytest.mark.parametrize(
    ("problem", "options", "said"),
    [
        (DECAY, {"time": [0, 2]}, r"system=\{'time'"),
        (DECAY, {"t_span": (0, 2)}, r"system=\{'time'"),
        (DECAY, {"parameters": {"k": 2}}, r"system=\{'parameters'"),
        (DECAY, {"rtol": 1e-6}, "tolerance"),
        (np.sin, {}, "solve_ivp"),
        (PAIR, {"system.initial.x[2]": 1}, "Count from 0 to 1"),
        ("bouncing_ball", {"optimiser": "adam"}, "events: adam trains on the whole interval"),
        (DECAY | {"stop": "x < 0.5"}, {"optimiser": "lbfgs"}, "stop: lbfgs"),
        (SPHERE, {"optimiser": "levenberg_marquardt"}, "singular start"),
        (DECAY | {"initial": {"x": "ones(257)"}}, {"optimiser": "adam"}, "takes up to 256"),
        ("bouncing_ball", {"reference": "rk4"}, "can't find events"),
        (ENDS, {"optimiser": "adam"}, "saddle"),
        (ENDS, {"reference": "rk4"}, "needs initial velocities"),
        (ENDS, {"cost.alpha": 2}, "action alone decides"),
        (DECAY, {"depth": 0}, "needs hidden layers"),
        (DECAY, {"precision": 32}, "needs float64"),
        (DECAY, {"optimiser": "lbfgs", "ensemble": 2}, "trains one network"),
    ],
)
def test_refusal_names_the_remedy(problem, options, said):
    with pytest.raises(InputError, match=said):
        prepare(problem, options)


def test_only_windows_take_a_table_that_may_run_out(tmp_path):
    (tmp_path / "f.csv").write_text("t,F\n0,0\n0.5,1\n1,0\n")
    driven = DECAY | {"equations": ["x' = F(t)"], "inputs": {"F": str(tmp_path / "f.csv")}}
    assert prepare(driven, {"optimiser": "adam"})[0].time == (0, 1)
    for change in ({"time": [0, 1.001]}, {"equations": ["x' = -F(x)"]}):
        assert prepare(driven | change, {})[1].optimiser.name == "gauss_newton"
        with pytest.raises(InputError, match="may run out"):
            prepare(driven | change, {"optimiser": "adam"})
