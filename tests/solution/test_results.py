import numpy as np
import pytest
from matplotlib import pyplot

import neural_ivp

SPRING = {
    "variable": "s",
    "equations": ["x'' = -x", "z' = 1j*z"],
    "let": {"energy": "(x^2 + x'^2)/2"},
    "outputs": ["energy"],
    "initial": {"x": [1, 2], "x'": [0, 0], "z": 1},
    "time": [0, 7],
}


@pytest.fixture(scope="module")
def spring():
    return neural_ivp.solve(SPRING, reference="none")


def test_sample_gives_named_numpy_columns(spring):
    table = spring.sample()
    assert list(table) == [
        *("s", "x[0]", "x[1]", "z_re", "z_im", "x_dot[0]", "x_dot[1]", "z_re_dot", "z_im_dot"),
        *("energy[0]", "energy[1]"),
    ]
    np.testing.assert_array_equal(table["s"], np.linspace(0, 7, 1001))
    np.testing.assert_allclose(table["x_dot[1]"], -2 * np.sin(table["s"]), atol=1e-8)
    assert np.max(table["energy[1]"]) == pytest.approx(2)
    assert spring.sample(1)["z_im"] == pytest.approx([np.sin(1)])


def test_no_times_give_empty_columns(spring):
    assert {column.shape for column in spring.sample([]).values()} == {(0,)}
    assert spring.evaluate("x", []).shape == (0, 2)


def test_evaluate_takes_arrays_complex_values_accelerations_and_constants(spring):
    s = np.array([0.5, 1, 6])
    np.testing.assert_allclose(spring.evaluate("x''", s), -np.outer(np.cos(s), [1, 2]), atol=1e-8)
    np.testing.assert_allclose(spring.evaluate("z*s", s), np.exp(1j * s) * s, atol=1e-8)
    assert spring.evaluate("pi").tolist() == [np.pi] * 1001


@pytest.mark.parametrize(("formula", "words"), [("enrgy", "Did you mean energy"), ([1], "as text")])
def test_a_bad_formula_is_refused(spring, formula, words):
    with pytest.raises(neural_ivp.InputError, match=words):
        spring.evaluate(formula)


def test_plot_draws_each_coordinate_and_output_against_the_variable(spring):
    figure = spring.plot()
    assert figure is pyplot.gcf()
    pyplot.close(figure)
    names = [axes.get_ylabel() for axes in figure.axes]
    assert names == ["x[0]", "x[1]", "z_re", "z_im", "energy[0]", "energy[1]"]
    assert figure.axes[-1].get_xlabel() == "s"
    s, x = figure.axes[1].lines[0].get_xydata().T
    np.testing.assert_allclose(x, 2 * np.cos(s), atol=1e-8)
    assert figure.axes[0].get_ylim() == figure.axes[1].get_ylim()


def test_the_equations_of_a_lagrangian_are_shown_and_a_notebook_gets_them_as_text():
    problem = {"lagrangian": "q'^2/2 - where(q < 9, q, 9)", "initial": {"q": 0, "q'": 0}}
    solution = neural_ivp.solve(problem | {"time": [0, 1]})
    left, right = solution.equations.split(" = ")
    assert left == "q''" and solution.evaluate(right, 0.5) == [-1]
    html = solution._repr_html_()
    assert "converged" in html and "q&#x27;&#x27; = " in html


def test_constants_on_both_sides_of_a_quotient_are_cancelled_in_the_equations():
    problem = {"lagrangian": "m*l^2*q'^2/2 + m*g*l*cos(q)", "initial": {"q": 1, "q'": 0}}
    problem |= {"parameters": {"m": 2, "g": 3, "l": 5}, "time": [0, 1]}
    assert neural_ivp.solve(problem).equations == "q'' = -g*sin(q)/l"


def test_scipys_call_and_the_names_of_its_result_get_their_remedies():
    with pytest.raises(neural_ivp.InputError, match="solve_ivp"):
        neural_ivp.solve(lambda t, y: -y, (0, 1), [1])
    solution = neural_ivp.solve("gravity")
    with pytest.raises(AttributeError, match=r"no y: sample\(\)"):
        _ = solution.y
    assert not hasattr(solution, "anything_else")
    with pytest.raises(neural_ivp.InputError, match="Use the problem's coordinates"):
        solution.evaluate("nonesuch")


def test_logarithmic_samples_show_a_transient():
    table = neural_ivp.solve("robertson", samples={"log": 50}, reference="none").sample()
    t = table["t"]
    assert (len(t), t[0], t[-1]) == (50, 0, 100)
    np.testing.assert_allclose(t[2:] / t[1:-1], t[2] / t[1])
    assert (table["b"] < table["b"].max() / 2)[t < 0.01].sum() > 5


def test_rows_follow_a_backward_run_or_the_times_that_were_listed():
    problem = {"equations": ["y' = 1"], "initial": {"y": 0}, "time": [2, 0]}
    assert neural_ivp.solve(problem, samples=3).sample()["y"] == pytest.approx([0, -1, -2])
    assert neural_ivp.solve(problem, samples=[0.5, 2]).sample()["t"].tolist() == [0.5, 2]


def test_progress_is_shown_on_request(capsys):
    neural_ivp.solve("gravity", progress=True)
    assert "100%" in capsys.readouterr().out


def test_the_exponents_of_a_linear_system_are_its_rates():
    problem = {"equations": ["a' = -2*a", "b' = b/2"], "initial": {"a": 1, "b": 1}}
    exponents = neural_ivp.solve(problem | {"time": [0, 40]}).lyapunov()
    assert exponents == pytest.approx([0.5, -2], abs=0.05)


def test_thousands_of_coordinates_get_fewer_rows_by_default():
    problem = {"equations": ["u' = 1"], "initial": {"u": "ones(2001)"}, "time": [0, 1]}
    table = neural_ivp.solve(problem, reference="none").sample()
    np.testing.assert_allclose(table["u[2000]"], np.linspace(1, 2, 101))
