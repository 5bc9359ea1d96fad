import numpy as np
import pytest

from neural_ivp.drawing.axis_scales import AxisScale, envelope

LARGEST = np.finfo(float).max


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [AxisScale.linear, AxisScale.log])
@pytest.mark.parametrize(
    "data",
    [
        [],
        [0.0],
        [np.nan, np.inf, -np.inf],
        [1e-300, 2e-300],
        [1e-300, 1e300],
        [1e-300, 1.00000001e-300],
        [5e-324],
        [LARGEST],
        [-LARGEST, LARGEST],
        [1e9, 1e9 + 3],
        [1.0, 1.0 + 1e-15],
    ],
)
def test_any_data_lands_within_moderate_limits(kind, data):
    axis_scale, values = kind(data), np.array(data)
    assert 1e-3 < axis_scale.high - axis_scale.low < 1e6
    assert max(abs(axis_scale.low), abs(axis_scale.high)) < 1e6
    placed = axis_scale(values[np.isfinite(values) & ((values > 0) | (not axis_scale.logarithmic))])
    assert ((axis_scale.low <= placed) & (placed <= axis_scale.high)).all()


@pytest.mark.parametrize(
    ("data", "label", "placed"),
    [
        ([0, 15], "x", [0, 15]),
        ([-2e-300, 3e-300], "x / 10⁻³⁰⁰", [-2, 3]),
        ([1e9, 1e9 + 3], "x − 1000000000", [0, 3]),
        ([-1.000002, -1], "(x + 1) / 10⁻⁶", [-2, 0]),
    ],
)
def test_label_says_what_was_done_to_the_data(data, label, placed):
    axis_scale = AxisScale.linear(data)
    assert axis_scale.label("x") == label
    np.testing.assert_allclose(axis_scale(data), placed, atol=1e-8)


def test_thinning_keeps_the_amplitude_of_a_fast_oscillation_and_a_lone_spike():
    t = np.linspace(0, 1, 300_001)
    y = np.sin(2 * np.pi * 15_000 * t)
    y[123_457], y[1000:2000] = 5, np.nan
    kept = envelope(t, y)
    assert len(kept) < 5000
    assert 123_457 in kept
    assert np.isnan(y[kept]).any()
    for part in np.array_split(y[kept][t[kept] > 0.5], 100):
        assert (part.min(), part.max()) == pytest.approx((-1, 1))
