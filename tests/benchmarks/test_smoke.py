"""The benchmark runs and checks its answers. No test here asserts a time."""

from dataclasses import replace

import pytest

from benchmarks import classical, epoch, report
from benchmarks.problems import PENDULUM, PREDATOR_PREY, QUASIPERIODIC, chain, van_der_pol


@pytest.mark.parametrize(
    "case", [QUASIPERIODIC, PENDULUM, PREDATOR_PREY, van_der_pol(100, 1), chain(3, 1)]
)
def test_solve_and_scipy_are_given_the_same_problem(case):
    [row] = classical.compare("short", replace(case, end=0.5), [("DOP853", 1e-10)], repeats=1)
    assert max(row["error"], row["scipy_error"]) < 1e-8


def test_a_wrong_answer_is_refused():
    other = replace(PENDULUM, initial=(1.0, 0.0), end=0.5)
    with pytest.raises(RuntimeError, match="has the error"):
        list(classical.compare("other", other, [("DOP853", 1e-10)], repeats=1))


def test_adam_follows_the_plain_loop_from_the_same_weights():
    assert epoch.compare(compiled=False, blocks=2)["disagreement"] < 1e-4


def test_the_page_shows_the_stored_results():
    page = report.PAGE.read_text(encoding="utf-8")
    assert report.with_tables(page) == page
    assert report.plot().startswith(b"\x89PNG")
