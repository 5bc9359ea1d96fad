"""A stand-in for training, so that the logic of a multirun is tested in milliseconds."""

import json
import math

import pytest
from sweeps.support import InProcess

from neural_ivp.analysis.result import Result
from neural_ivp.config.reading import read_settings
from neural_ivp.sweeping import grid, page, study, worker


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class Training:
    """Its error is least at ρ = 2. A test sets `before` to make a job go otherwise."""

    def __init__(self):
        self.jobs = []
        self.before = lambda job: None

    def __call__(self, job):
        self.jobs.append(job)
        job.folder.mkdir(exist_ok=True)
        changes = self.before(job) or {}
        error = 1e-9 + math.log(job.config["activation"]["rho"] / 2) ** 2
        status = "converged" if error < read_settings(job.config).tolerance else "not_converged"
        epochs = job.config["epochs"]
        if job.prune and any(job.prune(epochs * step // 4, error) for step in (1, 2, 3)):
            status = "pruned"
        start, end = job.config["system"].get("time", [0, 1])
        (job.folder / "solution.csv").write_text(f"t,x\n{start},0\n{changes.pop('end', end)},1\n")
        (job.folder / "metrics.csv").write_text("epoch,cost\n0,1\n1,nan\n2,0.1\n")
        fields = {"status": status, "message": "", "error_estimate": error, "cost": 1 / error}
        (job.folder / "result.json").write_text(json.dumps(Result(**fields | changes).to_dict()))
        return 0


@pytest.fixture
def training_and_page(monkeypatch):
    monkeypatch.setattr(worker, "run_job", fake := Training())
    for plan in (grid, study):
        monkeypatch.setattr(plan, "make_launcher", InProcess)
    return fake


@pytest.fixture
def training(training_and_page, monkeypatch):
    monkeypatch.setattr(page, "write_page", lambda *_: None)
    return training_and_page
