import json
import subprocess
import sys

import numpy as np
import pytest

import neural_ivp
from neural_ivp import cli

OSCILLATOR = {"equations": ["x'' = -x"], "initial": {"x": 1, "x'": 0}, "time": [0, 10]}
T = np.linspace(0, 10, 101)


@pytest.fixture(scope="module")
def cosine():
    return neural_ivp.solve(OSCILLATOR, reference="none")


def test_the_error_and_its_first_excess_are_those_that_were_put_in(cosine):
    audit = cosine.check({"t": T, "x": np.cos(T) + 1e-6 * T}, tolerance=4.25e-6)
    assert not audit.passed
    assert audit.error == pytest.approx(1e-5, rel=1e-5)
    assert (audit.valid_from, audit.valid_until) == (0, pytest.approx(4.2))


def test_a_sparse_file_is_measured_against_the_peak_between_its_rows():
    sine = neural_ivp.solve(OSCILLATOR | {"initial": {"x": 0, "x'": 2}}, reference="none")
    audit = sine.check({"t": [np.pi, 2 * np.pi], "x": [0, 1e-9]})
    assert audit.passed
    assert audit.error == pytest.approx(5e-10, rel=1e-2)


def test_a_trajectory_that_turns_nan_fails_there(cosine):
    audit = cosine.check({"t": T, "x": np.where(T < 6.05, np.cos(T), np.nan)})
    assert (audit.passed, audit.error, audit.valid_until) == (False, np.inf, 6)


def test_it_is_judged_both_ways_from_the_initial_time():
    solution = neural_ivp.solve(OSCILLATOR | {"initial_time": 5}, reference="none")
    audit = solution.check({"t": T, "x": np.cos(T - 5) + 1e-3 * ((T < 1.95) | (T > 7.05))})
    assert (audit.valid_from, audit.valid_until) == (2, 7)


def test_nothing_is_judged_past_our_own_validity():
    problem = {"equations": ["y' = y^2"], "initial": {"y": 1}, "time": [0, 2]}
    solution = neural_ivp.solve(problem, reference="none", epochs=12)
    t = np.linspace(0, 2, 41)
    inside = t <= solution.valid_until
    audit = solution.check({"t": t, "y": 1 / np.where(inside, 1 - t, 1)})
    assert audit.passed
    assert 0 < audit.valid_until == t[inside][-1] < 1
    assert f"{(~inside).sum()} of its 41 rows can't be judged" in audit.message
    assert solution.check({"t": [1.5], "y": [0]}).error is None


@pytest.mark.parametrize(
    ("table", "message"),
    [({"t": [1], "x_dot": [0]}, "one of positions"), ({"t": [0, 11], "x": [1, 0]}, "nothing to")],
)
def test_a_table_with_nothing_to_judge_is_refused(cosine, table, message):
    with pytest.raises(neural_ivp.InputError, match=message):
        cosine.check(table)


def test_the_command_exits_with_3_for_a_miss_and_0_for_its_own_output(tmp_path):
    def run(name, check):
        overrides = ["system=harmonic", f"check={check}", f"hydra.run.dir={tmp_path / name}"]
        return cli.run(overrides), json.loads((tmp_path / name / "result.json").read_text())

    exact = neural_ivp.solve("harmonic", reference="none")(T).numpy()[:, 0]
    np.savetxt(tmp_path / "theirs.txt", np.c_[T, exact + 1e-3 * (T > 3.05)], header="time q")
    status, result = run("first", tmp_path / "theirs.txt")
    assert (status, result["status"]) == (3, "converged")
    assert result["check"] == {
        "error": pytest.approx(1e-3 / np.abs(exact).max(), rel=1e-2),
        "valid_until": 3,
    }
    assert (tmp_path / "first" / "audit.png").exists()
    status, result = run("second", tmp_path / "first" / "solution.csv")
    assert (status, result["check"]["valid_until"]) == (0, 10)


def test_a_bad_file_is_refused_before_torch_is_imported(tmp_path):
    (tmp_path / "bad.csv").write_text("t,x,y\n0,1,2\n1,oops,3\n")
    script = (
        "import sys; from neural_ivp.cli import run; status = run(['check=bad.csv']); "
        "print(status, 'torch' in sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.split() == ["2", "False"]
    assert 'check: bad.csv: line 3: x: "oops" is not a number' in done.stderr
