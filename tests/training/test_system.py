"""`System` under a user's own Trainer."""

import copy
import csv
import json
import pickle
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import EarlyStopping, LambdaCallback, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger

import neural_ivp
from neural_ivp import InputError, System, TimeGridDataModule

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")

EXAMPLES = Path(__file__).parents[2] / "examples"
SMALL = {"width": 6, "N_T": 16, "reference": "none"}
ADAM = SMALL | {"optimiser": "adam"}
ADAMW = {"name": "adam", "_target_": "torch.optim.AdamW", "betas": (0.8, 0.9)}
CASES = {
    "gauss_newton": ("henon", {"system": {"time": [0, 40]}, "reference": "none"}),
    "levenberg_marquardt": ("henon", SMALL | {"optimiser": "levenberg_marquardt"}),
    "lbfgs": ("henon", SMALL | {"optimiser": "lbfgs"}),
    "sgd": ("henon", SMALL | {"optimiser": "sgd"}),
    "two optimisers": ("henon", ADAM | {"optimiser.per_coordinate.y.name": "rmsprop"}),
    "library": ("henon", SMALL | {"optimiser": ADAMW}),
    "endpoints": (EXAMPLES / "endpoints.yaml", {"reference": "none"}),
    "fit": (EXAMPLES / "damped.yaml", {"reference": "none"}),
    "fit by adam": (EXAMPLES / "damped.yaml", ADAM),
}
T = torch.linspace(0, 1, 5, dtype=torch.float64)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fit(system, data=None, ckpt_path=None, callbacks=(), **options):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    saves = any(isinstance(each, ModelCheckpoint) for each in callbacks)
    trainer = Trainer(
        accelerator="cpu", callbacks=[*callbacks], enable_checkpointing=saves, **quiet | options
    )
    trainer.fit(system, data or TimeGridDataModule(), ckpt_path=ckpt_path)
    return trainer


def same(first, second):
    np.testing.assert_array_equal(first(T).detach(), second(T).detach())


@pytest.mark.parametrize("case", CASES)
def test_limits_checkpoints_and_solution_work_with_every_solver(case):
    problem, options = CASES[case]
    options = options | {"epochs": 5}
    expected = neural_ivp.solve(problem, **options)

    system, saver = System(problem, **options), ModelCheckpoint()
    trainer = fit(system, max_steps=2, callbacks=[saver])
    assert trainer.global_step == trainer.current_epoch == system.stepper.epoch == 2
    assert "cost" in trainer.callback_metrics
    assert tuple(system.networks) == expected.coordinates
    for each in (system, copy.deepcopy(system), pickle.loads(pickle.dumps(system))):
        alone = torch.stack([network(T) for network in each.networks.values()], dim=1)
        np.testing.assert_allclose(alone.detach(), system(T).detach(), rtol=1e-4, atol=1e-6)

    loaded = System.load_from_checkpoint(saver.best_model_path, weights_only=True)
    same(loaded, system)
    resumed = System(problem, **options)
    fit(resumed, max_epochs=50, ckpt_path=saver.best_model_path)
    unpickled = pickle.loads(pickle.dumps(system))
    for each in (system, loaded, unpickled):
        fit(each, max_epochs=50)
    t = np.linspace(*expected.time, 7)
    for each in (system, loaded, unpickled, resumed):
        solution = each.solution()
        assert (solution.status, solution.fitted) == (expected.status, expected.fitted)
        np.testing.assert_array_equal(solution(t), expected(t))


@pytest.mark.parametrize("limit", ["max_epochs", "max_steps"])
def test_the_trainers_limit_and_the_datamodules_grid_are_the_settings(limit):
    system = System("henon", **ADAM)
    fit(system, TimeGridDataModule(N_T=24, spacing="chebyshev"), **{limit: 5})
    expected = neural_ivp.solve("henon", **ADAM | {"N_T": 24, "spacing": "chebyshev"}, epochs=5)
    same(system.solution(), expected)


def test_a_run_that_used_up_its_limit_goes_on_under_a_higher_one():
    saver, system = ModelCheckpoint(), System("henon", **ADAM)
    fit(system, max_epochs=3, callbacks=[saver])
    resumed = System("henon", **ADAM)
    fit(resumed, max_epochs=7, ckpt_path=saver.best_model_path)
    fit(system, max_epochs=4)
    assert resumed.stepper.epoch == system.stepper.epoch == 7
    same(resumed, system)


def test_gauss_newton_ends_the_fit_when_it_has_solved_the_problem():
    system = System("harmonic")
    assert system(T).isnan().all()
    assert fit(system, max_epochs=1000, min_epochs=40).current_epoch == 40 > system.stepper.epoch
    solution = system.solution()
    assert solution.status == "converged"
    np.testing.assert_allclose(system(T), solution(T), atol=1e-14)


@pytest.mark.parametrize("options", [{}, ADAM | {"precision": 64, "ensemble": 2}])
def test_a_coordinates_network_is_a_function_of_the_problems_time(options):
    problem = {"equations": ["x'' = -9*x"], "initial": {"x": 50, "x'": 0}, "time": [-1, 1]}
    system = System(problem, **options)
    fit(system, max_epochs=9)
    solution, t = system.solution(), T[:, None].clone().requires_grad_()
    values = system.networks["x"](t)
    np.testing.assert_allclose(values.detach(), solution(T), rtol=1e-10, strict=True)
    values.sum().backward()
    np.testing.assert_allclose(t.grad, solution.velocity(T), rtol=1e-10)


def test_forward_gives_the_positions_with_their_derivatives():
    system = System("henon", **ADAM, precision=64, ensemble=2)
    fit(system, max_epochs=3)
    solution, t = system.solution(), T.clone().requires_grad_()
    np.testing.assert_allclose(system(T).detach(), solution(T), rtol=1e-10)
    np.testing.assert_allclose(system.velocity(T).detach(), solution.velocity(T), rtol=1e-10)
    assert torch.autograd.gradcheck(system, t)
    (slope,) = torch.autograd.grad(system(t)[:, 0].sum(), t, create_graph=True)
    difference = (system.velocity(T + 1e-6) - system.velocity(T - 1e-6))[:, 0].detach() / 2e-6
    np.testing.assert_allclose(torch.autograd.grad(slope.sum(), t)[0], difference, rtol=1e-5)
    system(T)[:, 1].sum().backward()
    assert system.networks["y"].biases[-1].grad.abs().min() > 0
    with pytest.raises(InputError, match="one-dimensional"):
        system(torch.zeros(2, 2))


def test_weights_that_were_set_before_the_fit_are_its_start():
    teacher, pupil = System("henon", **ADAM, seed=1), System("henon", **ADAM)
    pupil.load_state_dict(teacher.state_dict())
    for system in (teacher, pupil):
        fit(system, max_epochs=2)
    same(pupil, teacher)
    np.testing.assert_allclose(
        copy.deepcopy(pupil).double()(T).detach(), teacher(T).detach(), atol=1e-6
    )


def test_a_logger_gets_the_hyperparameters_and_each_epochs_metrics():
    system, logger = System("pendulum", **ADAM), CSVLogger("logs")
    fit(system, TimeGridDataModule(N_T=20), max_epochs=4, logger=logger)
    assert (system.hparams.problem, system.hparams.width) == ("pendulum", 6)
    assert "width: 6" in Path(logger.log_dir, "hparams.yaml").read_text()
    rows = list(csv.DictReader(Path(logger.log_dir, "metrics.csv").read_text().splitlines()))
    table = system.stepper.metrics.table()
    assert {"cost", "action", "ode_rms/phi", "position_residual/phi"} < table.keys()
    for name, column in table.items():
        assert [float(row[name]) for row in rows] == column.tolist()


def test_early_stopping_ends_the_fit_and_the_verdict_says_so():
    system, stopper = System("henon", **ADAM), EarlyStopping("cost", min_delta=1e9, patience=2)
    assert fit(system, max_epochs=50, callbacks=[stopper]).current_epoch == 3
    assert system.solution().message.startswith("Training stopped at epoch 3")


def test_a_checkpoint_needs_neither_the_problems_files_nor_numpy(tmp_path):
    for name in ("damped.yaml", "damped.csv"):
        shutil.copy(EXAMPLES / name, tmp_path)
    system = System(tmp_path / "damped.yaml", **ADAM | {"width": np.int64(6)})
    trainer = fit(system, TimeGridDataModule(N_T=np.int64(8)), max_epochs=2, precision=64)
    trainer.save_checkpoint("saved.ckpt", weights_only=True)
    for name in ("damped.yaml", "damped.csv"):
        (tmp_path / name).unlink()
    loaded = System.load_from_checkpoint("saved.ckpt", weights_only=True)
    assert (loaded.settings.N_T, next(loaded.parameters()).dtype) == (8, torch.float64)
    same(loaded, system)
    with pytest.raises(InputError, match="doesn't fit"):
        System.load_from_checkpoint("saved.ckpt", width=7)


def test_the_hook_before_a_step_can_change_the_gradients():
    def erase(trainer, system, optimiser):
        for parameter in optimiser.param_groups[0]["params"]:
            parameter.grad.zero_()

    system = System("henon", **ADAM)
    fit(system, max_epochs=2, callbacks=[LambdaCallback(on_before_optimizer_step=erase)])
    same(system, System("henon", **ADAM))


class Pulled(System):
    """Draws x(1) to a goal, and a parameter of its own to 3."""

    def __init__(self, problem, goal=2.0, **options):
        super().__init__(problem, **options)
        self.goal, self.own = goal, torch.nn.Parameter(torch.zeros(()))

    def extra_cost(self, t):
        return 1e4 * ((self(1.0)[0, 0] - self.goal) ** 2 + (self.own - 3) ** 2)


@pytest.mark.parametrize("optimiser", [{"name": "adam", "lr": 0.2}, {"name": "lbfgs"}])
def test_a_subclass_adds_a_term_to_the_cost(optimiser):
    system = Pulled("harmonic", goal=-2.0, **SMALL, optimiser=optimiser)
    fit(system, max_epochs=80).save_checkpoint("saved.ckpt")
    assert system(1.0).item() == pytest.approx(-2, abs=0.05)
    assert system.own.item() == pytest.approx(3, abs=0.3)
    assert system.solution().status == "not_converged"  # the equations still judge it
    loaded = Pulled.load_from_checkpoint("saved.ckpt")
    assert (loaded.goal, loaded.own.item()) == (-2, system.own.item())


class AddsToTheLoss(System):
    def training_step(self, batch, batch_idx):
        return super().training_step(batch, batch_idx) + 1


class OwnOptimiser(System):
    def configure_optimizers(self):
        return torch.optim.AdamW(self.parameters())


class ManyCosts(System):
    def extra_cost(self, t):
        return self(t)


@pytest.mark.parametrize(
    ("kind", "options", "trainer", "message"),
    [
        (Pulled, {}, {}, "extra_cost: gauss_newton"),
        (ManyCosts, ADAM, {}, r"one number, but gave shape \(17, 2\)"),
        (AddsToTheLoss, ADAM, {}, "override extra_cost"),
        (OwnOptimiser, ADAM, {}, "_target_"),
        (System, {"trainer": "gpu"}, {}, "trainer: a System leaves this"),
        (System, {"widht": 3}, {}, "widht"),
        (System, ADAM, {"precision": "bf16-mixed"}, "at least float32"),
        (System, ADAM, {"data": TimeGridDataModule(N_T=0)}, "N_T"),
        (System, ADAM, {"data": torch.utils.data.DataLoader([1.0])}, "no other batches"),
    ],
)
def test_what_would_be_ignored_is_refused_by_name(kind, options, trainer, message):
    with pytest.raises(InputError, match=message):
        fit(kind("henon", **options), max_epochs=1, **trainer)


def test_windows_go_on_only_with_their_own_grid():
    system = System("henon")
    fit(system, max_epochs=1)
    with pytest.raises(InputError, match="began on another grid"):
        fit(system, TimeGridDataModule(N_T=50), max_epochs=1)


DDP = """
import json, sys, torch, neural_ivp
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import EarlyStopping
from training.test_system import Pulled

def fit(system):
    callbacks = [EarlyStopping("cost", min_delta=1e9, patience=3)]
    trainer = Trainer(
        accelerator="cpu", devices=2, strategy="ddp", max_epochs=9, logger=False,
        callbacks=callbacks, enable_progress_bar=False,
    )
    trainer.fit(system, neural_ivp.TimeGridDataModule())
    return trainer

trainer = fit(Pulled("henon", **json.loads(sys.argv[1])))
trainer.save_checkpoint("shared.ckpt")
try:
    fit(neural_ivp.System("henon"))
except neural_ivp.InputError as error:
    print(error)
"""


def test_ddp_trains_the_networks_that_one_device_does(monkeypatch):
    options = SMALL | {"optimiser": "rmsprop", "precision": 64}
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")
    Path("script.py").write_text(f"import sys; sys.path[:] = {sys.path!r}\n{DDP}")
    command = [sys.executable, "script.py", json.dumps(options)]
    assert "can't be shared out" in subprocess.check_output(command, text=True, timeout=600)
    shared, alone = Pulled.load_from_checkpoint("shared.ckpt"), Pulled("henon", **options, epochs=9)
    fit(alone, max_epochs=4)
    np.testing.assert_allclose(shared.stepper.metrics.rows, alone.stepper.metrics.rows, rtol=1e-8)
    np.testing.assert_allclose(shared(T).detach(), alone(T).detach(), rtol=1e-8)


def test_the_example_runs():
    solution = runpy.run_path(str(EXAMPLES / "own_trainer.py"))["main"](epochs=3)
    assert solution.coordinates == ("phi",)
    assert Path("outputs/own_trainer/lightning_logs/version_0/metrics.csv").exists()
