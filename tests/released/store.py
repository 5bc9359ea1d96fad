"""Write `0.1.0/` with the code of that release, commit 21f0203. The files are never rewritten.

    PYTHONPATH=CHECKOUT_OF_THE_RELEASE/src python tests/released/store.py NEW_FOLDER

A later release adds a folder of its own, with this script moved on to its modules.
"""

import json
import os
import platform
import shutil
import signal
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np

import neural_ivp
from neural_ivp.cli import run
from neural_ivp.reporting.folder import write_run
from neural_ivp.sweeping import grid, page, slurm, worker
from neural_ivp.sweeping.ledger import Ledger
from neural_ivp.training.system import System

TIMES = np.linspace(0, 6, 25)
RINGING = np.exp(-0.15 * TIMES) * np.cos(2 * TIMES) + 0.01 * np.sin(37 * TIMES**2)
FILES = {
    "ringing.csv": "t,x\n" + "".join(f"{t},{x:.4f}\n" for t, x in zip(TIMES, RINGING, strict=True)),
    "fit.yaml": "equations: [x'' + 2*gamma*x' + omega^2*x = 0]\n"
    "parameters: {gamma: 0.3, omega: 1.4}\ninitial: {x: 1, x': -0.15}\n"
    "time: [0, 6]\ndata: ringing.csv\nfit: [gamma, omega]\n",
    "endpoints.yaml": "lagrangian: q'^2/2 + k*cos(q)\nparameters: {k: 1}\ninitial: {q: 0}\n"
    "final: {q: 1}\ntime: [0, 3]\n",
    "switch.yaml": "equations: [\"x'' = -where(x < 0, k, 1)*x + where(t < 2, F, 0)\"]\n"
    "parameters: {k: 4, F: 0.3}\ninitial: {x: 1, x': 0}\ntime: [0, 8]\n",
    "complex.yaml": "equations: [1j*g' = W/2*e, 1j*e' = W/2*g + D*e]\nparameters: {W: 2, D: 1}\n"
    "initial: {g: 1, e: 0}\ntime: [0, 3]\n",
    "backwards.yaml": "equations: [y' = -k*y*x, x'' = -x + y]\nparameters: {k: 0.3}\n"
    "initial: {y: 1, x: 0.5, x': 0}\ninitial_time: 3\ntime: [-2, 3]\n",
    "both_ways.yaml": "equations: [x'' = -k*sign(x)]\nparameters: {k: 2}\ninitial: {x: 1, x': 0}\n"
    "initial_time: 0\ntime: [-4, 4]\n",
    "third_order.yaml": "equations: [x''' = -k*x']\nparameters: {k: 2}\n"
    "initial: {x: 1, x': 0, x'': 1}\ntime: [0, 3]\n",
    "blow_up.yaml": "equations: [x' = k*x^2]\nparameters: {k: 1}\ninitial: {x: 1}\ntime: [0, 2]\n",
}
COMMON = "reference=none samples=11"
SMALL = f"{COMMON} system=henon system.time=[0,3] epochs=12 width=6 N_T=16"
SMALL_FIT = f"{COMMON} problem=fit.yaml optimiser=adam epochs=12 width=6 N_T=16"
NARROW = f"{COMMON} width=32"
# Each with the epoch in which it is stopped. A negative one counts from an unbroken run's end.
RUNS = {
    "gauss_newton": (f"{NARROW} system=henon system.time=[0,15]", 3),
    "gauss_newton_switch": (f"{NARROW} problem=both_ways.yaml", -2),
    **{
        name: (f"{SMALL} optimiser={name}", 5)
        for name in ("levenberg_marquardt", "lbfgs", "adam", "rmsprop", "adagrad", "sgd")
    },
    "two_optimisers": (f"{SMALL} optimiser=adam +optimiser.per_coordinate.y.name=rmsprop", 5),
    "ensemble": (f"{SMALL} optimiser=adam ensemble=2 dropout=0.2 activation.learnable=true", 5),
    "linear": (f"{COMMON} system=harmonic network=linear epochs=12", 5),
    "endpoints": (f"{COMMON} width=48 problem=endpoints.yaml", 2),
    "fit_in_search": (f"{NARROW} problem=fit.yaml", 12),
    "fit_after_search": (f"{NARROW} problem=fit.yaml", -1),
    "fit_adam": (SMALL_FIT, 5),
}
TINY = {"epochs": 12, "width": 6, "N_T": 16}
SOLUTIONS = {
    "windows": ("henon", {"width": 32}),
    "stiff": ("van_der_pol", {"width": 32, "system": {"time": [0, 2]}}),
    **{
        name: (f"{name}.yaml", {"width": 32})
        for name in ("switch", "complex", "backwards", "both_ways", "third_order", "fit")
    },
    "blow_up": ("blow_up.yaml", {"width": 32, "epochs": 12}),
    "endpoints": ("endpoints.yaml", {"width": 48}),
    "adam": ("pendulum", TINY | {"optimiser": "adam", "activation": "gelu"}),
    "levenberg_marquardt": ("pendulum", TINY | {"optimiser": "levenberg_marquardt"}),
    "ensemble": (
        "henon",
        TINY | {"optimiser": "adam", "ensemble": 3, "activation": {"learnable": True}},
    ),
    "linear": ("harmonic", {"network": "linear", "epochs": 12}),
}
MULTIRUN = f"-m {SMALL} optimiser=adam seed=0,1,2"
QUEUED = f"-m {SMALL} optimiser=adam cluster=slurm"
KEPT = ("run.json", "last.ckpt", "result.json")


def stopping(epoch, seed=0):
    step = System.training_step

    def training_step(system, batch):
        if (system.method.epoch + 1, system.method.settings.seed) == (epoch, seed):
            signal.raise_signal(signal.SIGTERM)
        step(system, batch)

    return patch.object(System, "training_step", training_step)


def write_json(path, content):
    path.write_text(json.dumps(content) + "\n")


def store_run(name, command, epoch):
    run([*command.split(), f"hydra.run.dir=unbroken/{name}"])
    result = json.loads(Path("unbroken", name, "result.json").read_text())
    with stopping(epoch % result["epochs"]):
        assert run([*command.split(), f"hydra.run.dir=runs/{name}"]) == 143
    Path("runs", name, "metrics.csv").unlink()
    solution = neural_ivp.load(f"unbroken/{name}/solution.pt")
    times = np.linspace(*solution.time, 7)
    ending = {"result": result, "t": times.tolist(), "positions": solution(times).tolist()}
    write_json(
        Path("runs", f"{name}.json"),
        {"command": command, "stopped": epoch % result["epochs"]} | ending,
    )


def store_solution(name, problem, options):
    neural_ivp.solve(problem, reference="none", **options).save(f"solutions/{name}.pt")
    solution = neural_ivp.load(f"solutions/{name}.pt")
    low, high = solution.time
    times = np.linspace(low, high, 8)
    try:
        derivatives = {key: value.tolist() for key, value in solution.sensitivity(times).items()}
    except neural_ivp.InputError:
        derivatives = None
    content = {
        "attributes": {key: value for key, value in vars(solution).items() if key[0] != "_"},
        "t": times.tolist(),
        "positions": solution(times).tolist(),
        "velocities": solution.velocity(times).tolist(),
        "spread": solution.spread(times).tolist(),
        "sensitivities": derivatives,
    }
    write_json(Path("solutions", f"{name}.json"), content)


class InProcess:
    """Runs one job at a time, and stops the multirun when one is interrupted."""

    jobs, queues = 1, False

    def __init__(self, cluster, ledger):
        self.ledger = ledger

    def start(self, numbers):
        (self.number,) = numbers

    def wait(self, seconds):
        if worker.work(self.ledger, self.number, quiet=True) > 128:
            signal.raise_signal(signal.SIGTERM)
        return {self.number: ""}

    def stop(self, signum): ...

    def close(self): ...


def store_multirun():
    """Job 0 has finished, job 1 is interrupted, and job 2 hasn't begun."""
    with patch.object(grid, "make_launcher", InProcess), stopping(5, seed=1):
        assert run([*MULTIRUN.split(), "hydra.sweep.dir=multirun"]) == 143
    for path in Path("multirun").glob("[0-9]/*"):
        if path.name not in (*KEPT, "solution.csv", "metrics.csv"):
            path.unlink()
    Path("multirun/summary.csv").unlink()
    Path("multirun.txt").write_text(MULTIRUN + "\n")


def store_queued():
    """What waits in SLURM's queue, from an sbatch that only answers."""
    Path("bin").mkdir()
    for program in ("sbatch", "srun", "squeue", "scancel"):
        Path("bin", program).write_text("#!/bin/sh\necho Submitted batch job 7\n")
        Path("bin", program).chmod(0o755)
    path = {"PATH": f"{Path('bin').absolute()}:{os.environ['PATH']}"}
    leave = patch.object(slurm.SlurmLauncher, "wait", side_effect=KeyboardInterrupt)
    relative = patch.object(grid, "Ledger", lambda folder: Ledger(Path(folder.name)))
    with patch.dict(os.environ, path), leave, relative:
        run([*QUEUED.split(), "hydra.sweep.dir=queued"])
    Path("queued/slurm/7_submission.sh").unlink()
    for script in Path("queued/slurm").glob(".submission*"):
        script.unlink()


def anonymise(folder):
    """Make the paths relative. Those in a pickle must keep their length."""
    checkout, here = Path(neural_ivp.__file__).parents[2], bytes(Path.cwd())
    for path in (path for path in folder.rglob("*") if path.is_file()):
        content = path.read_bytes()
        if path.suffix == ".pkl":
            for old, new in [(checkout, "checkout"), (sys.prefix, "prefix")]:
                padded = "." + "/" * (len(str(old)) - len(new) - 1) + new
                content = content.replace(str(old).encode(), padded.encode())
            content = content.replace(here, b".".ljust(len(here), b"/"))
        elif path.suffix == ".json":
            content = content.replace(here + b"/", b"")
        path.write_bytes(content)


def main(target):
    for name, text in FILES.items():
        Path(name).write_text(text)
    Path("solutions").mkdir()
    for name, case in SOLUTIONS.items():
        store_solution(name, *case)
    for name, case in RUNS.items():
        store_run(name, *case)
    store_multirun()
    store_queued()
    for name in ("unbroken", "bin"):
        shutil.rmtree(name)
    for lock in Path().rglob("*.lock"):
        lock.unlink()
    anonymise(Path())
    shutil.copytree(".", target)


if __name__ == "__main__":
    destination = Path(sys.argv[1]).absolute()
    with (
        tempfile.TemporaryDirectory() as scratch,
        patch.multiple(platform, node=lambda: "host", platform=lambda: "Linux"),
        patch("neural_ivp.attempt.write_run", lambda *a, figures: write_run(*a, figures=False)),
        patch.object(page, "write_page"),
    ):
        os.chdir(scratch)
        main(destination)
