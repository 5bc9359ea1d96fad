"""The figures of a grid: a ball thrown at several speeds and angles, without drag."""

import numpy as np
import pytest

from neural_ivp.api import run_solver
from neural_ivp.config.options import prepare
from neural_ivp.reporting.batch import bundle, finals, plane
from neural_ivp.reporting.batch import map as map_
from neural_ivp.reporting.batch.scan import UNSTOPPED, Scan

SPEEDS, ANGLES = np.array([1.0, 2, 3]), np.linspace(0.1, 1.5, 15)
BALL = {
    "equations": ["x'' = 0", "y'' = -1"],
    "parameters": {"speed": 1, "angle": 1},
    "initial": {"x": 0, "y": 0, "x'": "speed*cos(angle)", "y'": "speed*sin(angle)"},
    "time": [0, 7],
    "stop": "y < 0",
}


def thrown(angles, end=7):
    vary = {"speed": SPEEDS.tolist(), "angle": list(angles)}
    problem = BALL | {"vary": vary, "time": [0, end]}
    return Scan(run_solver(*prepare(problem, {"reference": "none"}), False))


@pytest.fixture(scope="module")
def scan():
    return thrown(ANGLES[::-1])


def test_final_values_have_a_line_for_each_level_of_the_other_value(scan):
    axes = finals.draw(scan).figure.axes[3]  # final x against the angle
    ranges = SPEEDS[:, None] ** 2 * np.sin(2 * ANGLES)
    np.testing.assert_allclose([line.get_ydata() for line in axes.lines], ranges, atol=1e-7)


@pytest.mark.parametrize(("figure", "first"), [(bundle, 3), (plane, 0)])
def test_paths_have_a_panel_for_each_speed_and_end_on_the_ground(scan, figure, first):
    panels = figure.draw(scan).figure.axes
    assert [axes.get_title() for axes in panels[:3]] == [f"speed = {v}" for v in (1, 2, 3)]
    for axes, speed in zip(panels[first:], SPEEDS, strict=False):
        heights = np.array([line.get_ydata() for line in axes.lines])
        np.testing.assert_allclose(heights[:, -1], 0, atol=1e-7)
        assert heights.max() == pytest.approx((speed * np.sin(1.5)) ** 2 / 2, rel=1e-3)


def test_a_small_map_shows_its_numbers_and_marks_a_ball_still_in_flight():
    axes = map_.draw(thrown([np.pi / 6, np.pi / 2], end=5)).figure.axes[0]  # the time of flight
    assert axes.get_xticks().tolist() == [1, 2, 3]
    assert [text.get_text() for text in axes.texts] == ["1", "2", "2", "4", "3"]
    (marks,) = axes.lines
    assert marks.get_label() == UNSTOPPED["label"]
    np.testing.assert_allclose(marks.get_xydata(), [[3, np.pi / 2]])
