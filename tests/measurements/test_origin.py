"""The dated tables of one problem count from one moment."""

import json

import numpy as np
import pytest

import neural_ivp
from neural_ivp import InputError
from neural_ivp.config.defaults import comparable_problem
from neural_ivp.config.selection import edit
from neural_ivp.problem import read_problem
from neural_ivp.problem.audited import read_audited

DECAY = {"equations": ["x' = -x"], "initial": {"x": 1}, "time": [-1e7, 1e7]}


def curve(cells):
    return {"argument": cells.split(), "value": [1] * len(cells.split())}


def table(cells):
    return {"t": cells.split(), "x": [1] * len(cells.split())}


def read(recorded, measured):
    return read_problem(DECAY | {"inputs": {"F": curve(recorded)}, "data": table(measured)})


@pytest.mark.parametrize(
    ("recorded", "measured", "delay"),
    [
        ("2026-03-01 2026-03-09", "2026-03-02T01:00 2026-03-03T00:00", 90000),
        ("2026-03-09 2026-03-01", "27/02/2026 03/03/2026", -172800),
        ("2026-03-01T10:00Z 2026-03-01T12:00Z", "2026-03-01T12:00+01 2026-03-01T13:00+01", 3600),
        ("01/02/2026T10:00 01/02/2026T12:00", "01/02/2026T11:00 01/02/2026T12:00", 3600),
        ("10:00:00.25 22:00:00", "20:00:00.5 21:00:00", 36000.25),
        ("08:00 19:00 06:00 17:00", "08:00", 0),
        ("23:00 02:00", "00:10 01:00", 4200),
        ("2026-03-01T22:00 2026-03-02T09:00", "01:00 02:00", 10800),
        ("08:00 13:00", "2026-03-01T09:00 2026-03-01T10:00", 3600),
        ("00:10.0 00:50.0", "00:30.5 00:40.0", 20.5),
        ("2026-03-01T22:00 2026-03-02T09:00", "00:00.0 00:40.0", 0),
        ("5 50", "2026-03-01 2026-03-02", 0),
    ],
)
def test_data_counts_from_the_inputs_start(recorded, measured, delay):
    problem = read(recorded, measured)
    assert problem.data.times[0] == delay
    again = read_problem(json.loads(json.dumps(problem.document)))
    assert again.document == problem.document


@pytest.mark.parametrize(
    ("recorded", "measured", "message"),
    [
        ("2026-03-01 2026-03-09", "10:00 11:00", "clock times alone"),
        ("08:00 09:00", "14:00 15:00", "clock times alone"),
        ("2026-03-01T22:00 2026-03-02T09:00", "0:00:00 0:00:10", "could be midnight"),
        ("2026-03-01 2026-03-02", "00:10.0 00:20.0", "which hour"),
        ("2026-03-01T10:00Z 2026-03-01T15:00Z", "2026-03-01T11:00 2026-03-01T12:00", "time zone"),
        ("2026-01-01 2026-03-09", "01/02/2026T11:00 01/02/2026T12:00", "the day or the month"),
    ],
)
def test_tables_that_cannot_be_aligned_are_refused(recorded, measured, message):
    with pytest.raises(InputError, match=f"data: its times start at .*{message}"):
        read(recorded, measured)


def test_several_inputs_count_from_the_earliest():
    cells = {"F": "11:00 13:00", "G": "2026-03-01T10:30 2026-03-01T14:00", "N": "3 4"}
    cells["H"] = "2026-03-01T10:00 2026-03-01T15:00"
    problem = read_problem(DECAY | {"inputs": {name: curve(c) for name, c in cells.items()}})
    starts = {name: each["argument"][0] for name, each in problem.document["inputs"].items()}
    assert starts == {"F": 3600, "G": 1800, "N": 3, "H": 0}


def test_tables_that_come_later_keep_the_zero():
    problem = read("2026-03-01 2026-03-09", "2026-03-02 2026-03-03")
    later = table("2026-03-04 2026-03-05")
    assert edit(problem, {"data": later}).data.times[0] == 3 * 86400
    assert read_audited(later, problem).times[0] == 3 * 86400
    alone = read_problem(DECAY | {"data": later})
    added = edit(alone, {"inputs": {"F": curve("2026-03-01 2026-03-09")}})
    assert added.document["inputs"]["F"]["argument"] == [-3 * 86400, 5 * 86400]


def test_a_run_stored_without_its_origin_is_the_same_run():
    document = read("2026-03-01 2026-03-09", "2026-03-01 2026-03-03").document
    older = json.loads(json.dumps(document))
    del older["inputs"]["F"]["origin"], older["data"]["# origin"]
    assert comparable_problem(read_problem(older).document) == comparable_problem(document)


def test_a_damaged_origin_is_refused():
    with pytest.raises(InputError, match=r"inputs\.F: origin: .* Remove it"):
        read_problem(DECAY | {"inputs": {"F": curve("0 1") | {"origin": "noon"}}})


def test_a_logger_that_started_later_gives_the_true_constant(tmp_path):
    start, t = np.datetime64("2026-03-01T10:00:00"), np.arange(2, 10)
    problem = {
        "equations": ["x' = k*F(t)"],
        "parameters": {"k": 1},
        "initial": {"x": 0},
        "time": [0, 10],
        "inputs": {"F": {"argument": start + np.array([0, 10]), "value": [0, 10]}},
        "data": {"t": start + t, "x": 0.7 * t**2},
        "fit": ["k"],
    }
    solution = neural_ivp.solve(problem, reference="none")
    assert solution.fitted["k"] == pytest.approx(1.4)
    assert "in seconds from 2026-03-01 10:00:00 is t" in solution.message
    solution.save(tmp_path / "fit.pt")
    assert neural_ivp.load(tmp_path / "fit.pt").message == solution.message
