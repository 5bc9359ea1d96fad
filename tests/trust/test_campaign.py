"""The campaign runs, and its judge can fail."""

import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import neural_ivp
from trust import campaign, report
from trust.__main__ import main
from trust.case import Case, Model
from trust.judge import FAULTS, judge
from trust.kinds import KINDS

DECAY = Model({"y": "-y"}, {"y": 1}, 2, lambda t: [np.exp(-t)])
BLOW_UP = Model({"y": "y^2"}, {"y": 1}, 2, lambda t: [np.where(t < 1, 1 / (1 - t), np.nan)])


def outcome(model, **changes):
    """Of solving `model`, and judging the solution as if it had these changes."""
    case = Case(model, {}, {"y": 2.0**-30}, tick=-4.0, origin=12.0)
    solution = neural_ivp.solve(case.problem, reference="none")
    return judge(replace(case, model=replace(model, **changes)), solution, 1e-8).outcome


def test_a_wrong_answer_is_counted_false():
    assert outcome(DECAY) == "converged"
    assert outcome(DECAY, truth=lambda t: [np.exp(-t) + 1e-8 * t]) == "false converged"
    assert outcome(DECAY, span=2.5) == "false converged"


def test_a_wrong_valid_until_is_counted_false():
    assert outcome(BLOW_UP) == "truthful miss"
    assert outcome(BLOW_UP, truth=lambda t: [1 / (1 + 1e-9 - t)]) == "false valid_until"


def test_a_crash_and_a_hang_are_counted(monkeypatch):
    monkeypatch.setattr(campaign.Trial, "solve", lambda trial: 1 / 0)
    assert campaign.run(0).outcome == "crash"
    assert main(["0"]) == 1

    def spin(trial):
        while True:
            pass

    monkeypatch.setattr(campaign.Trial, "solve", spin)
    assert campaign.run(0, limit=0.01).outcome == "hang"


def test_every_kind_gets_its_share():
    drawn = Counter(map(campaign.kind_of, range(campaign.SIZE)))
    assert drawn == {name: kind.share * campaign.SIZE // 1000 for name, kind in KINDS.items()}


def test_the_first_problems_have_true_verdicts(capsys):
    assert main(["--count", "20"]) == 0
    assert "20 problems" in capsys.readouterr().out


@pytest.mark.parametrize(
    "number",
    [
        pytest.param(2192, id="a brief switch at a panel's edge"),
        pytest.param(2458, id="a sensitivity beyond a sliver of a window"),
        pytest.param(3631, id="lost digits where a function is flat"),
        pytest.param(3784, id="valid times before a singularity"),
        pytest.param(3994, id="no window at all"),
        pytest.param(4422, id="a threshold that is passed by less than the error"),
        pytest.param(5504, id="a reference at the foot of a pulse"),
        pytest.param(6177, id="validity that ends at an edge"),
    ],
)
def test_a_hard_problem_has_a_true_verdict(number):
    assert campaign.run(number).outcome not in FAULTS


@pytest.mark.parametrize(
    ("seed", "number"),
    [
        pytest.param(2, 2431, id="the state's rounding at a graze"),
        pytest.param(1, 4820, id="two like roundings"),
        pytest.param(1, 6318, id="a brief switch by the clock, before the first sample"),
        pytest.param(1, 9738, id="a brief switch by the state, before the first sample"),
        pytest.param(1, 5772, id="a thin layer that holds the path up"),
    ],
)
def test_a_hard_problem_of_another_seed_has_a_true_verdict(seed, number):
    assert campaign.run(number, seed).outcome not in FAULTS


def test_the_page_shows_the_stored_counts():
    page, counts = report.PAGE.read_text("utf-8"), json.loads(report.COUNTS.read_text("utf-8"))
    assert report.with_counts(page, counts) == page
    assert "False converged" in page
