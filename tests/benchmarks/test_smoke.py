"""The benchmark runs and checks its answers. No test here asserts a time."""

from dataclasses import replace

import pytest

import neural_ivp
from benchmarks import classical, epoch, many, report, suite
from benchmarks.problems import PENDULUM, PREDATOR_PREY, QUASIPERIODIC, error


@pytest.mark.parametrize("case", [QUASIPERIODIC, PENDULUM, PREDATOR_PREY])
def test_solve_and_scipy_are_given_the_same_problem(case):
    case = replace(case, end=0.5)
    assert error(case.solve()(case.times), case.truth()) < 1e-8


@pytest.mark.parametrize(
    ("problem", "peer"), [(suite.NON_STIFF[2], "DOP853"), (suite.STIFF[0], "LSODA")]
)
def test_both_sides_match_the_table_of_a_classical_problem(problem, peer):
    row = classical.compare(problem, [peer], repeats=1)
    assert max(row["error"], row["peers"][peer]["error"]) < 1e-8


def test_a_batch_and_the_loop_solve_the_same_starts():
    row = many.beside_peers(3, repeats=1)
    assert max(row["error"], row["peers"]["DOP853"]["error"]) < 1e-8


def test_a_wrong_answer_is_refused():
    problem, other = suite.NON_STIFF[:2]
    with pytest.raises(RuntimeError, match="has the error"):
        classical.compare(problem, [], lambda: neural_ivp.solve(other.path), repeats=1)


def test_adam_follows_the_plain_loop_from_the_same_weights():
    assert epoch.compare(compiled=False, blocks=2)["disagreement"] < 1e-4


def test_the_page_shows_the_stored_results():
    page = report.PAGE.read_text(encoding="utf-8")
    assert report.with_tables(page) == page
    assert report.plot().startswith(b"\x89PNG")
