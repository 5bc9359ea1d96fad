"""One derivation with other values: singly, as a batch, and by their derivatives."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problem.support import force, read

from neural_ivp._errors import InputError
from neural_ivp.problem import read_problem
from neural_ivp.problem.equations import derive
from neural_ivp.problem.quantities import find_quantities


@pytest.fixture(scope="module")
def problem():
    return read(
        ["x'[i] = -k[i]*x[i] for i in range(N)", "z' = c*z"],
        parameters={"N": 2, "m": [1, 2], "w": 3, "k": "w^2/m", "c": "1j*w"},
        initial={"x": ["1/w", "m[1]"], "z": 1},
    )


def test_formulas_follow_an_element_with_no_new_derivation(problem):
    derivations = derive.cache_info().misses
    changed = problem.with_values({"m[1]": 4, "w": 2})
    assert derive.cache_info().misses == derivations
    assert changed.initial == (0.5, 4, 1, 0)
    assert_allclose(force(changed), [-2, -4, 0, 2])
    assert read_problem(changed.document) == changed == pickle.loads(pickle.dumps(changed))


def test_whole_arrays_and_parts_can_be_given(problem):
    assert problem.with_values({"x": [5, 6], "z_im": 2}).initial == (5, 6, 1, 2)
    assert problem.with_values({"c": 2 + 0j}).parameters["c"] == 2


def test_members_follow_their_own_values(problem):
    w, x = np.array([1.0, 2, 4]), np.array([7.0, 8, 9])
    dynamics, starts = problem.members({"w": w, "x[1]": x})
    assert_allclose(starts, [1 / w, x, [1] * 3, [0] * 3])
    assert_allclose(dynamics.force(0, starts[..., None])[..., 0], [-w, -(w**2) * x / 2, 0 * w, w])


def test_initial_rates_follow_formulas(problem):
    rates = problem.initial_rates(find_quantities(["w", "m", "z_im"], problem.quantities))
    assert_allclose(rates, [[-1 / 9, 0, 0, 0], [0, 0, 1, 0], [0] * 4, [0, 0, 0, 1]])


def test_what_members_must_share_is_refused_by_name(problem):
    with pytest.raises(InputError, match="N sets a length"):
        problem.members({"N": [2, 3]})
    with pytest.raises(InputError, match="w: give 1 real number"):
        problem.with_values({"w": 1j})
    timed = read(["x' = 1"], parameters={"T": 2}, initial={"x": 0}, time=[0, "T"])
    with pytest.raises(InputError, match="time: it depends on T"):
        timed.members({"T": [1, 2]})


def test_shifted_problem_keeps_its_digits():
    far = {"time": [1.5e9, 1.5e9 + 1], "events": {"mark": {"at": 1.5e9 + 0.5}}}
    shifted = read(["x' = t - 1.5e9"], initial={"x": 0}, **far).shifted(1.5e9)
    assert (shifted.time, shifted.initial_time, shifted.events[0].times) == ((0, 1), 0, (0.5,))
    assert shifted.dynamics.force(1e-12, [0])[0] == 1e-12
