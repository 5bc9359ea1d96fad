"""The real command, in a process of its own."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]


def test_command_solves_henon_heiles_and_writes_only_its_folder():
    command = [sys.executable, ROOT / "train.py", "system=henon", "activation=sechlu"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr) == (0, "")
    (folder,) = Path().glob("outputs/*/*")
    assert all(folder in path.parents for path in Path().rglob("*") if path.is_file())
    assert not [*folder.glob("*.log"), *folder.glob(".hydra"), *folder.glob("lightning*")]
    assert json.loads((folder / "result.json").read_text())["status"] == "converged"
    found = np.genfromtxt(folder / "solution.csv", delimiter=",", names=True)[::10]
    true = np.genfromtxt(ROOT / "tests/cases/henon.csv", delimiter=",", names=True)
    assert max(np.abs(found[q] - true[q]).max() for q in "xy") < 1e-10


def test_help_and_mistakes_answer_without_torch():
    Path("bad.yaml").write_text("equations: [x'' = -k*x]\ninitial: {x: 1, x': 0}\ntime: [0, 1]\n")
    script = """
import sys
from neural_ivp.cli import run
cases = ["--help", "width=0", "problem=bad.yaml", "resume=.", "-m sweeps=henon width=0,1"]
print([run(case.split()) for case in cases], "torch" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "usage: neural-ivp" in done.stdout
    assert done.stdout.endswith("[0, 2, 2, 2, 2] False\n")
