"""Arrays in problems, against NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problem.support import CASES, assert_matches_table, force, read, refusal

from neural_ivp._errors import InputError
from neural_ivp.problem import read_problem
from neural_ivp.problem.quantities import find_quantities

RNG = np.random.default_rng(0)
STATE = {"u": RNG.normal(size=3), "r": RNG.normal(size=(4, 3))}
PARAMETERS = {"A": RNG.normal(size=(3, 3)), "c": RNG.normal(size=3) + 1j, "N": 3}
NUMPY = {name: getattr(np, name) for name in ("dot", "cross", "zeros", "ones", "linspace", "where")}
NUMPY |= {"norm": np.linalg.norm, "sin": np.sin, "conj": np.conj, "max": np.max, "abs": np.abs}
VECTOR = {"initial": {"u": [1, 2, 3]}, "parameters": {"A": [[1, 2], [3, 4]]}}


@pytest.mark.parametrize(
    ("formula", "in_numpy"),
    [
        *(
            (formula, formula)
            for formula in (
                *("A @ u", "u @ A", "r @ A.T", "u @ u", "dot(conj(c), c*u)", "r*u + 1", "sin(r).T"),
                *("r[1:, ::-1]", "r[-1][0]", "r[2, 1]", "u[[2, 0]]", "u[:, None] - u", "u[N // 2]"),
                *("cross(u, r)", "cross(u, c)", "norm(c*u)", "norm(r, axis=1)", "[0, *u, 0]"),
                *("zeros((2, N)) + ones(N)", "linspace(-1, u[0], 5)", "len(r)*max(r)", "u % 0.3"),
                *("where(u > 0, u, r)", "[u[(i + 1) % N] for i in range(N)]", "abs(c)"),
                "[u[i]*u[j] for i in range(N) for j in range(N) if i != j]",
                "[[i*x for x in u] for i in range(4, 0, -2)]",
            )
        ),
        ("sum(r)", "r.sum()"),
        ("sum(r, axis=0)", "r.sum(0)"),
        ("cross(u[:2], r[0][:2])", "u[0]*r[0, 1] - u[1]*r[0, 0]"),
        ("[where(i < N - 1, u[i + 1], 7) for i in range(N)]", "[*u[1:], 7]"),
        ("u'[1] + u[2]' + u_dot[0] + r[1]'[2]", "-u.sum() + 2*r[1, 2]"),
    ],
)
def test_formula_means_what_it_does_in_numpy(formula, in_numpy):
    problem = read(
        ["u' = -u", "r' = 2*r"], initial=STATE, parameters=PARAMETERS, let={"f": formula}
    )
    expected = np.array(eval(in_numpy, NUMPY | STATE | PARAMETERS))
    assert_allclose(problem.formula("f")(0, problem.initial), expected, 1e-13, 1e-15, strict=False)
    assert problem.formula("f")(0, np.ones((15, 2))).shape == (*expected.shape, 2)


def test_sum_of_arrays_from_a_loop_adds_them_as_python_does():
    problem = read(["r' = 0"], initial={"r": STATE["r"]})
    total = problem.formula("sum(r[i] for i in range(4))")(0, problem.initial)
    assert_allclose(total, sum(STATE["r"]))


@pytest.mark.parametrize("name", ["linear_matrix", "three_levels", "seven_stars"])
def test_case_integrates_to_its_table(name):
    assert_matches_table(name)


def test_chain_has_its_known_force():
    problem = read_problem(CASES / "large/chain.yaml")
    stretch = np.diff(0.3 * np.cos(np.arange(1000.0) ** 2), prepend=0, append=0)
    assert_allclose(force(problem), np.diff(stretch + stretch**2 / 4), atol=1e-14)
    assert problem.arrays == {"q": ((1000,), tuple(range(1000)))}


def test_indexed_equations_with_algebraic_ends():
    equations = [
        "u'[i] = u[i + 1] - 2*u[i] + u[i - 1] for i in range(1, 3)",
        "u[0] = 5",
        "u[-1] = t",
    ]
    problem = read(equations, initial={"u": [0, 1, 2, 9]})
    assert problem.initial == (5, 1, 2, 0)
    assert_allclose(force(problem), [0, 5, -3, 1])


def test_parameter_may_list_the_edges_of_a_network():
    edges = {"edges": [[1, 0], [0, 1]]}
    problem = read(["x'[e[0]] = x[e[1]] for e in edges"], parameters=edges, initial={"x": [2, 3]})
    assert force(problem).tolist() == [3, 2]


def test_elements_are_named_in_row_major_order():
    problem = read(["z'' = 1j*z"], initial={"z": [[1, 2]], "z'": 0})
    assert problem.coordinates == ("z_re[0][0]", "z_im[0][0]", "z_re[0][1]", "z_im[0][1]")
    assert problem.arrays == {"z_re": ((1, 2), (0, 2)), "z_im": ((1, 2), (1, 3))}
    assert problem.complex_pairs == ((0, 1), (2, 3))
    for name in ("z_re_dot[0][1]", "z_re'[0][1]", "z_re[0, 1]'"):
        assert [q.component for q in find_quantities([name], problem.quantities)] == [6]


def test_new_words_stay_free_as_names():
    names = ("sum", "norm", "dot", "range", "len", "for", "in", "if", "T", "None", "mod", "axis")
    problem = read(
        [f"x' = {'*'.join(names)}"], parameters=dict.fromkeys(names, 2), initial={"x": 0}
    )
    assert force(problem) == 2 ** len(names)


def test_commas_that_yaml_cuts_at_are_mended(tmp_path):
    (tmp_path / "p.yaml").write_text(
        "equations: [u' = max(u, 2) + v]\nlet: {v: [min(t, 1), 4]}\n"
        "initial: {u: [3*i for i in range(0, 2)]}\ntime: [0, max(1, 2)]"
    )
    problem = read_problem(tmp_path / "p.yaml")
    assert (problem.time, force(problem).tolist()) == ((0, 2), [2, 7])


@pytest.mark.parametrize("line", ["let: {w: [0, *u, 0]}", "equations: [u'[0] = 1]", "a: [1, 2]*k"])
def test_brackets_that_yaml_takes_for_its_own_are_explained(line, tmp_path):
    (tmp_path / "p.yaml").write_text(line)
    with pytest.raises(InputError, match="double quotes round the formula"):
        read_problem(tmp_path / "p.yaml")


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("u + A", "shapes (3,) and (2, 2) don't match"),
        ("A @ u", "shape (2, 2) and shape (3,)"),
        ("u[3]", "does not fit shape (3,)"),
        ("u[0.5]", "whole number, not 0.5"),
        ("u[floor(t)]", "real constant"),
        ("[u, 1]", "mixes shape (3,) and a single value"),
        ("2*[t + 1][0][0]", "round brackets"),
        ("cross(u, A)", "cross takes"),
        ("norm(u, 1)", "Euclidean"),
        ("zeros(1e9)", "250000 elements"),
        ("sum(1 for i in range(999) for j in range(999))", "250000 times"),
        ("sum(sum(ones(999)) for i in range(9999))", "2000000 operations"),
        ("ones((400, 400)) @ ones((400, 400))", "250000 terms"),
    ],
)
def test_mistake_names_the_shapes(formula, words):
    assert words in refusal([f"u' = {formula}"], **VECTOR)


def test_shapes_of_values_are_checked():
    assert "shape (2,), but u has shape (3,)" in refusal(
        ["u'' = 0"], initial={"u": [1, 2, 3], "u'": [1, 2]}
    )
    assert "has shape (3,), but a single value" in refusal(lagrangian="u'^2", **VECTOR)
    assert "none is left for u[2]" in refusal(["u'[:2] = 1"], **VECTOR)
    assert "mixes" in refusal(["u' = 1"], initial={"u": [[1], [2, 3]]})
