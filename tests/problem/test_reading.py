"""Problems from files as people save them, from mappings, and with other values."""

import json
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

from neural_ivp.problem import read_problem
from neural_ivp.problem.equations import derive

ROOT = Path(__file__).parents[2]
TEXT = """\
# Gedämpft
equations:
  - x'' = -µ×x' - NO*x²
parameters: {µ: 1e-1, NO: 010}
initial:
  x: 1/4
  x': -2
time: [0, 2*pi]
"""
SPRING = {
    "equations": ["x'' = -k*x", "z' = 1j*k*z"],
    "parameters": {"k": "w^2", "w": 2},
    "initial": {"x": "1/w", "x_dot": 0, "z": 1},
    "time": [0, "pi/w"],
}


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(e) for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        *(TEXT.encode(e) for e in ("utf-32", "cp1252")),
        *(TEXT.replace("\n", end).encode() for end in ("\r\n", "\r", " \t\n\n")),
        TEXT.replace("  ", "\t").encode(),
        TEXT.replace(" ", "\u00a0").encode(),
        TEXT.replace("''", "″").replace("'", "′").replace("-2", "−2").encode(),
    ],
    ids=range(13),
)
def test_file_means_the_same_however_it_was_saved(data, tmp_path):
    (tmp_path / "p.yaml").write_bytes(data)
    problem = read_problem(tmp_path / "p.yaml")
    assert (problem.name, problem.initial, problem.time) == ("p.yaml", (0.25, -2), (0, 2 * np.pi))
    assert problem.parameters == {"µ": 0.1, "NO": 10}
    assert_allclose(problem.dynamics.force(0, [2, 10]), [-41])


@pytest.mark.parametrize(
    "data",
    [
        "equations: θ' = -ω*θ\nparameters: {ω: π}\ninitial: {θ: 1}".encode("cp1253"),
        "equations: θ' = -π*θ\ninitial: {θ: 1} # ".encode() + b"\xe9",
        "```yaml\nequations: θ' = -π*θ\ninitial: {θ: 1}\n```".encode(),
    ],
    ids=["greek code page", "stray byte", "fence"],
)
def test_greek_names_survive(data, tmp_path):
    (tmp_path / "p.yaml").write_bytes(data + b"\ntime: [0, 1]")
    problem = read_problem(tmp_path / "p.yaml")
    assert (problem.coordinates, problem.dynamics.force(0, [1])[0]) == (("θ",), -np.pi)


def test_mapping_may_hold_numpy_and_complex_values_and_survives_json():
    source = {
        "equations": ("z' = a*z + b",),
        "parameters": {"a": np.complex128(1e-20 - 2j), "b": np.float32(0.5)},
        "initial": {"z": np.array(1j)},
        "time": np.arange(2),
    }
    problem = read_problem(source, "mine")
    assert (problem.parameters, problem.initial) == ({"a": 1e-20 - 2j, "b": 0.5}, (0, 1))
    assert read_problem(json.loads(json.dumps(problem.document)), "mine") == problem


def test_problem_pickles_after_use():
    problem = read_problem(SPRING)
    assert problem.scales.time > 0
    copy = pickle.loads(pickle.dumps(problem))
    assert copy == problem
    assert_allclose(copy.dynamics.force(0, copy.initial), [-2, 0, 4])


def test_formulas_follow_a_new_parameter_with_no_new_derivation():
    problem = read_problem(SPRING)
    derivations = derive.cache_info().misses
    changed = problem.with_values({"w": 4.0})
    assert derive.cache_info().misses == derivations
    assert (changed.parameters["k"], changed.initial[0], changed.time[1]) == (16, 0.25, np.pi / 4)
    assert_allclose(changed.dynamics.force(0, changed.initial), [-4, 0, 16])
    assert problem == read_problem(SPRING)


def test_reading_imports_no_heavy_library():
    script = (
        "import sys; from neural_ivp.problem import read_problem;"
        "read_problem(sys.argv[1]).scales; print(*{'torch', 'scipy', 'sympy'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, str(ROOT / "conf/system/double_pendulum.yaml")]
    assert subprocess.run(command, capture_output=True, check=True).stdout.strip() == b""


def test_examples_in_the_docs_are_valid_problems():
    page = (ROOT / "docs/problems.md").read_text(encoding="utf-8")
    examples = re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)
    assert examples
    for example in examples:
        assert read_problem(yaml.safe_load(example)).scales.time > 0
    for system in ROOT.glob("conf/system/*.yaml"):
        assert f"`{system.stem}`" in page
