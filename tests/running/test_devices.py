"""What can be checked of GPUs without having one."""

import sys
from types import SimpleNamespace

import pytest
import torch
from lightning.fabric.utilities import move_data_to_device
from running.support import SMALL, job
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from neural_ivp import InputError
from neural_ivp.runs.job import check, run_job
from neural_ivp.solvers.driver import build_stepper
from neural_ivp.solvers.grid import TimeGrid
from neural_ivp.training.devices import choose_device

aten = torch.ops.aten


def pretend(monkeypatch, gpus=0, mps=False, built=True):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: gpus > 0)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: mps)
    monkeypatch.setattr(torch.backends.cuda, "is_built", lambda: built)


@pytest.mark.parametrize(
    ("trainer", "machine", "message"),
    [
        ("gpu", {}, "finds no GPU"),
        ("gpu", {"built": False}, "built without CUDA"),
        ("gpu", {"mps": True}, "has no float64"),
        ("ddp", {"gpus": 1}, "finds only 1 GPU"),
    ],
)
def test_missing_device_is_refused_before_writing(trainer, machine, message, tmp_path, monkeypatch):
    pretend(monkeypatch, **machine)
    with pytest.raises(InputError, match=message):
        run_job(job(tmp_path, **SMALL, trainer=trainer))
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("machine", "bound", "device"),
    [
        ({}, False, "cpu"),
        ({"mps": True}, False, "cpu"),
        ({"gpus": 4}, False, "cuda:1"),
        ({"gpus": 2}, True, "cuda:1"),
        ({"gpus": 1}, True, "cuda:0"),
    ],
)
def test_ddp_uses_gpus_where_there_are_some(machine, bound, device, tmp_path, monkeypatch):
    _, settings = check(job(tmp_path, **SMALL, trainer="ddp"))
    pretend(monkeypatch, **machine)
    assert choose_device(settings.trainer, local_rank=1, bound=bound) == torch.device(device)


class Elsewhere(TorchDispatchMode):
    """Makes `meta` act like a GPU: it can be read back, but never mixed with the CPU's tensors."""

    copies = 0  # to the host

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        if any(tensor.is_meta for tensor in tensors):
            if function is aten._local_scalar_dense.default:
                return 0.5 if args[0].is_floating_point() else False
            if function is aten.equal.default:
                return False
            if function is aten._to_copy.default and kwargs.get("device") == torch.device("cpu"):
                self.copies += 1
                return 0.5 * torch.rand(args[0].shape, dtype=kwargs.get("dtype") or args[0].dtype)
            if function is not aten.copy_.default:
                assert all(tensor.is_meta or not tensor.dim() for tensor in tensors), function
        return function(*args, **kwargs)


@pytest.mark.parametrize(
    "options",
    [
        SMALL | {"optimiser": "levenberg_marquardt"},
        SMALL | {"optimiser": "lbfgs", "system": "double_pendulum"},
        SMALL | {"dropout": 0.1, "ensemble": 2, "cost": "action"},
        SMALL | {"optimiser": "sgd", "system": "lorenz", "width": 2},
        SMALL | {"optimiser": "rmsprop", "system": "two_level"},
        SMALL | {"optimiser": "adagrad", "system": "gravity"},
        {"network": "linear", "ensemble": 2},
    ],
    ids=lambda options: options.get("optimiser", "linear"),
)
def test_no_tensor_is_tied_to_the_cpu(options, tmp_path, monkeypatch):
    adam = sys.modules["torch.optim.adam"]
    monkeypatch.setattr(adam, "_device_dtype_check_for_fused", lambda *_: None)
    problem, settings = check(job(tmp_path, **options))
    verdict = SimpleNamespace(error=0.0, bound=0.0, valid=problem.time)
    stepper = build_stepper(problem, settings, lambda _: verdict)
    stepper.networks.to("meta")
    with Elsewhere() as device, torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        stepper.prepare(TimeGrid.build(settings.spacing, settings.N_T))
        stepper.step()
        stepper.load_state_dict(move_data_to_device(stepper.state_dict(), "cpu"))
        device.copies = 0
        stepper.step()
        assert device.copies <= 1 or settings.optimiser.name in ("lbfgs", "levenberg_marquardt")
        trajectory = stepper.outcome().trajectory
    assert all(parameter.is_meta for parameter in stepper.networks.parameters())
    assert all(parameter.is_cpu for parameter in trajectory.networks.parameters())
