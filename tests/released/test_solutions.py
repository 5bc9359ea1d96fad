"""A solution that release 0.1.0 saved gives the values that the release gave."""

import json
from pathlib import Path

import numpy as np
import pytest

import neural_ivp

FOLDER = Path(__file__).parent / "0.1.0" / "solutions"
NAMES = sorted(path.stem for path in FOLDER.glob("*.pt"))


def released(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def assert_close(actual, expected, tolerance):
    expected = np.array(expected)
    atol = tolerance * max(1, np.abs(expected).max())
    np.testing.assert_allclose(actual, expected, rtol=0, atol=atol)


@pytest.mark.parametrize("saved_again", [False, True], ids=["as stored", "saved again"])
@pytest.mark.parametrize("name", NAMES)
def test_solution_has_the_same_values_and_verdict(name, saved_again, tmp_path):
    solution, expected = neural_ivp.load(FOLDER / f"{name}.pt"), released(name)
    if saved_again:
        solution.save(tmp_path / "again.pt")
        solution = neural_ivp.load(tmp_path / "again.pt")
    attributes = {key: getattr(solution, key) for key in expected["attributes"]}
    assert json.loads(json.dumps(attributes)) == expected["attributes"]
    # An output layer's large weights cancel, so the order of a sum shows in the last digits.
    assert_close(solution(expected["t"]), expected["positions"], 1e-11)
    assert_close(solution.velocity(expected["t"]), expected["velocities"], 1e-10)
    assert_close(solution.spread(expected["t"]), expected["spread"], 1e-11)


@pytest.mark.parametrize("name", NAMES)
def test_solution_has_the_same_sensitivities(name):
    solution, expected = neural_ivp.load(FOLDER / f"{name}.pt"), released(name)
    derivatives = solution.sensitivity(expected["t"])
    assert list(derivatives) == list(expected["sensitivities"])
    # Far from a solution, the linearised equation is only as good as the path that it follows.
    tolerance = 1e-6 if solution.error_estimate < 1e-6 else 1e-3
    for quantity, values in expected["sensitivities"].items():
        assert_close(derivatives[quantity], values, tolerance)
