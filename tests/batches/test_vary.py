"""The keys `vary` and `members`."""

import numpy as np
import pytest

from neural_ivp import InputError
from neural_ivp.problem import read_problem

DECAY = {"equations": ["y' = -k*y"], "parameters": {"k": 1}, "initial": {"y": 1}, "time": [0, 1]}


def values(vary, seed=0, **more):
    return read_problem(DECAY | {"vary": vary, **more}, "decay").varied.values(seed)


def test_lists_cross_into_a_grid():
    found = values({"k": [1, 2], "y": "linspace(3, 5, 3)"})
    np.testing.assert_equal(found, {"k": [1, 1, 1, 2, 2, 2], "y": [3, 4, 5, 3, 4, 5]})


def test_draws_follow_their_laws_and_the_seed():
    laws = {"k": "uniform(1, 2)", "y": "normal(5, 0.1)"}
    found = values(laws, members=4000)
    assert 1 <= found["k"].min() < 1.01 < 1.99 < found["k"].max() <= 2
    np.testing.assert_allclose([found["y"].mean(), found["y"].std()], [5, 0.1], atol=0.01)
    assert abs(np.corrcoef(found["k"], found["y"])[0, 1]) < 0.06
    np.testing.assert_equal(values(laws, members=10)["y"], found["y"][:10])
    assert values(laws, 1, members=10)["y"][0] != found["y"][0]


def test_a_table_pairs_its_columns(tmp_path):
    (tmp_path / "starts.csv").write_text("member,k,y\n0,1,3\n1,2,4\n")
    np.testing.assert_equal(values(str(tmp_path / "starts.csv")), {"k": [1, 2], "y": [3, 4]})


@pytest.mark.parametrize(
    ("vary", "more", "message"),
    [
        ({"k": "uniform(1, 2)"}, {}, "members: missing"),
        ({"k": [1, 2]}, {"members": 3}, "Remove members"),
        ({"k": "uniform(2, 1)"}, {"members": 3}, "low ≤ high"),
        ({"k": "normal(1, 1)"}, {"members": 2.5}, "not a count"),
        ({"k": "lognormal(1, 1)"}, {"members": 3}, "can't be drawn"),
        ({"k": "linspace(0, 1, 9000)", "y": "linspace(0, 1, 9000)"}, {}, "81,000,000 members"),
        ({"table": {"k": [1, 2], "y": ["", ""]}}, {}, "has no numbers"),
        ("absent.csv", {}, "absent.csv"),
    ],
)
def test_bad_members_are_refused(vary, more, message):
    with pytest.raises(InputError, match=message):
        values(vary, **more)
