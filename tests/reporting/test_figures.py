import io
import math
from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
from matplotlib.image import imread

from neural_ivp.api import prepare
from neural_ivp.drawing.style import legend_on_top, new_figure, plain, styled, to_png
from neural_ivp.pipeline import execute
from neural_ivp.reporting.figures import draw_figures
from neural_ivp.reporting.sampling import Samples
from neural_ivp.solvers.metrics import Metrics

pytestmark = pytest.mark.filterwarnings("error")


def axes_of(name, run):
    with styled(), np.errstate(all="ignore"):
        return import_module(f"neural_ivp.reporting.figures.{name}").draw(Samples(run)).figure.axes


def line(axes, label):
    (found,) = (line for line in axes.lines if line.get_label().startswith(label))
    return found.get_xydata().T


def shaded(axes, label):
    spans = [patch for patch in axes.patches if patch.get_label() == label]
    return [(span.get_x(), span.get_x() + span.get_width()) for span in spans]


def drawn(run):
    pictures, failures = draw_figures(run)
    assert failures == []
    return {picture.name for picture in pictures}


def with_rows(run, rows):
    metrics = Metrics(run.metrics.columns)
    metrics.replace(np.reshape(list(rows), (-1, len(metrics.columns))))
    return replace(run, metrics=metrics)


def test_trajectory_shows_the_cosine_and_errors_that_peak_at_the_reported_ones(oscillator):
    top, bottom = axes_of("trajectory", oscillator)
    for label in ("networks", "DOP853"):
        t, q = line(top, label)
        np.testing.assert_allclose(q, np.cos(t), atol=1e-9)
    result = oscillator.result
    for label, error in (
        ("estimated", result.error_estimate),
        ("measured", result.reference_error),
    ):
        assert line(bottom, label)[1].max() == pytest.approx(math.log10(error), abs=0.2)
    assert not top.patches


def test_untrusted_and_unsolved_times_are_marked(blow_up):
    until, end = blow_up.result.valid_until, blow_up.trajectory.time[1]
    for axes in axes_of("trajectory", blow_up):
        assert shaded(axes, "not within tolerance") == [pytest.approx((until, end), abs=1e-12)]
        assert shaded(axes, "not solved") == [pytest.approx((end, 2), abs=1e-12)]


def test_error_leaves_the_tolerance_where_trust_ends_even_in_a_blow_up(blow_up):
    t, error = line(axes_of("trajectory", blow_up)[-1], "estimated")
    assert error[t <= blow_up.result.valid_until].max() <= -8 < error[-1]


def test_action_follows_its_closed_form(oscillator):
    t, action = line(axes_of("action", oscillator)[0], "networks")
    np.testing.assert_allclose(action, -np.sin(2 * t) / 4, atol=1e-10)
    assert Samples(oscillator).reference_action == pytest.approx(-math.sin(14) / 4, abs=1e-11)


def test_energy_drift_is_relative_to_the_initial_energy(oscillator):
    doubled = replace(oscillator.trajectory, layers=2 * oscillator.trajectory.layers)
    (axes,) = axes_of("energy", replace(oscillator, trajectory=doubled))
    np.testing.assert_allclose(10 ** line(axes, "networks")[1], 3)


def test_a_driven_system_shows_its_energy_and_not_a_drift(solved):
    run = solved({"lagrangian": "q'^2/2 + t*q", "initial": {"q": 0, "q'": 0}, "time": [0, 2]})
    t, energy = line(axes_of("energy", run)[0], "networks")
    np.testing.assert_allclose(energy, t**4 / 8 - t**4 / 6, atol=1e-9)


def test_a_circular_orbit_is_drawn_round(solved):
    initial = {"x": 1, "y": 0, "x'": 0, "y'": 1}
    run = solved({"equations": ["x'' = -x", "y'' = -y"], "initial": initial, "time": [0, 7]})
    left, right = axes_of("path", run)[0].transData.transform([(-1, -1), (1, 1)])
    assert (right - left)[0] == pytest.approx((right - left)[1])


def test_hundreds_of_oscillations_get_a_close_view(solved):
    problem = {"equations": ["q'' = -q"], "initial": {"q": 1, "q'": 0}, "time": [0, 1400]}
    t, q = line(axes_of("detail", solved(problem, reference="none"))[0], "networks")
    assert 1300 < t[0] < t[-1] == 1400
    np.testing.assert_allclose(q, np.cos(t), atol=1e-7)


def test_an_ensemble_shows_its_spread_and_parameters(ensemble):
    assert drawn(ensemble) == {"trajectory", "path", "energy", "cost", "action", "parameters"}
    assert [band.get_label() for band in axes_of("trajectory", ensemble)[0].collections] == [
        "± spread"
    ]


def test_sixty_four_first_order_coordinates_are_drawn(solved):
    problem = {
        "equations": [f"q{i}' = q{(i + 1) % 64}" for i in range(64)],
        "initial": {f"q{i}": i for i in range(64)},
        "time": [0, 1],
    }
    run = solved(problem, optimiser="adam", epochs=2, width=2, N_T=4)
    assert drawn(run) == {"trajectory", "profiles", "cost", "parameters"}


@pytest.mark.parametrize("factor", [0, 1e-300, 1e300, math.nan])
def test_extreme_values_are_drawn(oscillator, factor):
    run = with_rows(
        oscillator, (np.r_[row[:2], row[2:] * factor] for row in oscillator.metrics.rows)
    )
    trajectory = replace(run.trajectory, layers=run.trajectory.layers * factor)
    errors = np.full_like(run.estimate.errors, math.inf if factor > 1 else factor)
    run = replace(run, trajectory=trajectory, estimate=replace(run.estimate, errors=errors))
    assert len(drawn(run)) == 5


def test_a_run_that_never_got_going_is_drawn(oscillator):
    sliver = replace(
        oscillator.trajectory, edges=np.array([0, 1e-40]), layers=oscillator.trajectory.layers[:1]
    )
    result = replace(oscillator.result, valid_from=0.0, valid_until=0.0)
    run = replace(with_rows(oscillator, []), trajectory=sliver, result=result)
    assert drawn(run) == {"trajectory", "path", "energy"}


def test_a_long_history_is_thinned_without_losing_a_spike(ensemble):
    rows = np.ones((100_000, len(ensemble.metrics.columns)))
    rows[:, 0], rows[54_321, 1] = np.arange(100_000), 1e7
    epoch, cost = axes_of("cost", with_rows(ensemble, rows))[0].lines[0].get_xydata().T
    assert len(epoch) < 5000
    assert (epoch[cost.argmax()], cost.max()) == (54_321, 7)


def test_a_label_with_dollars_or_a_leading_underscore_is_shown_as_it_is():
    with styled():
        figure, (axes,) = new_figure()
        axes.plot([0, 1], label=plain(r"_a $\nonsense$"))
        legend_on_top(figure)
        assert to_png(figure).startswith(b"\x89PNG")
    assert len(figure.legends[0].get_texts()) == 1


def test_between_two_endpoints_the_start_has_the_velocity_that_was_found():
    ends = {"lagrangian": "q'^2/2 - q^2/2", "initial": {"q": 0}, "final": {"q": 1}, "time": [0, 4]}
    pictures, failures = draw_figures(run := execute(*prepare(ends, {"reference": "none"})))
    captions = {picture.name: picture.caption for picture in pictures}
    assert not failures and "action_spectrum" in captions
    assert Samples(run).start == pytest.approx([0, 1 / math.sin(4)], abs=1e-6)
    assert f"E₀ = {0.5 / math.sin(4) ** 2:.5f}"[:-1] in captions["energy"]


def test_a_jump_is_marked_and_is_neither_an_error_nor_part_of_the_path(ball):
    top, bottom = axes_of("trajectory", ball)
    assert line(top, "bounce")[0] == pytest.approx([1, 2, 2.5])
    assert top.get_xlim() == pytest.approx((0, 2.6)) and not top.patches
    assert np.nanmax(line(bottom, "measured")[1]) < -8
    _, velocity = line(axes_of("path", ball)[0], "networks")
    assert np.isnan(velocity).sum() == 3 and np.nanmax(np.diff(velocity)) < 0


def test_recorded_events_draw_a_section(solved):
    problem = {
        "equations": ["x'' = -x", "y'' = -2*y"],
        "initial": {"x": 1, "y": 1, "x'": 0, "y'": 0},
        "events": {"cut": {"when": "x < 0"}},
        "time": [0, 40],
    }
    (axes,) = axes_of("section", solved(problem, reference="none"))
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("y", "dy/dt")
    phases = math.sqrt(2) * (np.pi / 2 + 2 * np.pi * np.arange(7))
    expected = np.cos(phases), -math.sqrt(2) * np.sin(phases)
    np.testing.assert_allclose(line(axes, "cut"), expected, atol=1e-8)


@pytest.mark.parametrize(("force", "wraps"), [("-sin(q)", True), ("-1", False), ("-q/9", False)])
def test_only_an_angle_is_wrapped_in_a_phase_portrait(solved, force, wraps):
    problem = {"equations": [f"q'' = {force}"], "initial": {"q": 0, "q'": 3}, "time": [0, 9]}
    q, _ = line(axes_of("path", solved(problem, reference="none"))[0], "networks")
    assert (np.nanmax(np.abs(q)) <= np.pi) == wraps
    assert np.nanmax(np.abs(np.diff(q))) < 0.5


def test_a_large_array_is_a_map_of_index_against_time(solved):
    problem = {"equations": ["u' = -u"], "initial": {"u": "linspace(1, 2, 50)"}, "time": [0, 1]}
    (image,) = axes_of("trajectory", solved(problem, reference="none"))[0].images
    values = image.get_array()
    t = (np.arange(values.shape[1]) + 0.5) / values.shape[1]
    np.testing.assert_allclose(values, np.outer(np.linspace(1, 2, 50), np.exp(-t)), rtol=1e-8)


def test_bodies_get_their_orbits(solved):
    initial = {"r": [[1, 0], [0, 2]], "r'": [[0, 1], [2, 0]]}
    run = solved({"equations": ["r'' = -r"], "initial": initial, "time": [0, 4]}, reference="none")
    orbits = axes_of("orbits", run)[0].collections[0].get_segments()
    for orbit, radius in zip(orbits, (1, 2), strict=True):
        np.testing.assert_allclose(np.hypot(*orbit.T), radius)


def test_a_run_that_converged_has_nothing_orange(ball):
    for picture in draw_figures(ball)[0]:
        red, green, blue, _ = imread(io.BytesIO(picture.png)).T
        assert not ((red > 0.7) & (green < 0.7) & (blue < 0.3)).any(), picture.name
