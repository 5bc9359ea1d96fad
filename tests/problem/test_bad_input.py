"""Each mistake is refused with the file, the key and the remedy."""

import pytest

from neural_ivp._errors import InputError
from neural_ivp.problem import read_problem

GOOD = {
    "equations": ["x'' = -k*x"],
    "parameters": {"k": 2},
    "initial": {"x": 1, "x'": 0},
    "time": [0, 1],
}
PLANE = {"x": 0, "y": 1, "x'": 0, "y'": 0}


def lagrangian(formula, **keys):
    return {"equations": None, "lagrangian": formula, **keys}


def message_for(source, name=None):
    with pytest.raises(InputError) as caught:
        read_problem(source, name)
    message = str(caught.value)
    assert message.startswith("bad.yaml: ")
    assert len(message) < 450
    return message.removeprefix("bad.yaml: ")


@pytest.mark.parametrize(
    ("change", "key", "words"),
    [
        ({"initial": {"x": 1}}, "initial", "second order, so it needs x' too. Add, say, x': 0"),
        ({"initial": {"x": 1, "x'": 0, "x''": 0}}, "initial", "Remove x''"),
        ({"initial": {"x_dot": 0}}, "initial", "x_dot is given, but x is not"),
        ({"initial": {"x": 1, "x'": 0, "x_dot": 0}}, "initial", "same thing"),
        ({"initial": {"x": float("nan"), "x'": 0}}, "initial.x", "finite"),
        ({"initial": {"x": 10**400, "x'": 0}}, "initial.x", "finite"),
        ({"initial": {"x": None, "x'": 0}}, "initial.x", "missing"),
        ({"initial": {"x": True, "x'": 0}}, "initial.x", "not a number"),
        ({"initial": {"x": {"a": 1}, "x'": 0}}, "initial.x", "not a number"),
        ({"initial": {"x": "t", "x'": 0}}, "initial.x", "Only numbers and parameters"),
        ({"initial": {"x(0)": 1}}, "initial", "can't be a name"),
        ({"initial": [1, 0]}, "initial", "names and values"),
        ({"initial": None}, "initial", "missing"),
        ({"initial": {"x": [0] * 50_001}}, "initial", "50000 allowed"),
        ({"intial": {}}, "intial", "Did you mean initial?"),
        ({"parameters": {"k": "1/0"}}, "parameters.k", "not finite"),
        ({"parameters": {"k": "sqrt(-1)"}}, "parameters.k", "1j"),
        ({"parameters": {"k": "2*m", "m": "k"}}, "parameters.m", "k -> m -> k"),
        ({"parameters": {"k": 1, "x": 1}}, "parameters", "also under initial"),
        ({"parameters": {"k": 1, "x_dot": 1}}, "parameters", "means x'"),
        ({"parameters": {"k": 1, "t": 1}}, "parameters", "t is the time"),
        ({"parameters": {"k": 1, False: 1}}, "parameters", "quotes"),
        ({"let": {"a": "1 + q"}}, "let.a", '"1 + q", q is unknown'),
        ({"let": {f"a{n}": f"a{n + 1}" for n in range(999)}}, "its", "nested too deeply"),
        ({"time": [1, 1]}, "time", "empty"),
        ({"time": [1e18, 1e18 + 999]}, "time", "can't resolve"),
        ({"time": [0, "1j"]}, "time", "complex"),
        ({"time": 10}, "time", "[from, to]"),
        ({"initial_time": 2}, "initial_time", "outside"),
        ({"scales": {"tau": 0}}, "scales.tau", "not positive"),
        ({"scales": {"lamda": 1}}, "scales.lamda", "Did you mean lambda?"),
        ({"scales": {"lambda": {"X": 1}}}, "scales.lambda", "Did you mean x?"),
        ({"equations": []}, "equations", "missing"),
        ({"equations": {"x''": "-x"}}, "equations", "left = right"),
        ({"equations": ["x'' + x"]}, "equations", "left = right"),
        ({"equations": ["x'' = -x", "x'' = 1"]}, "equations", "too many"),
        ({"initial": PLANE}, "equations", "too few, 1 for 2 coordinates, and none is left for y"),
        (
            {"equations": ["x'' = 1", "x'' = y"], "initial": PLANE},
            "initial",
            "y, so it is algebraic",
        ),
        ({"equations": ["x'' = 1", "x'' = x"], "initial": PLANE}, "equations", "left for y"),
        ({"equations": ["x'' = y", "y = x"], "initial": PLANE}, "initial", "under let"),
        ({"equations": ["x''^2 = x"]}, "equations", "not linear in x''"),
        ({"equations": ["abs(x'') = x"]}, "equations", "not linear in x''"),
        ({"equations": ["(x - 1)*x'' = 1"]}, "equations", "singular at the initial values"),
        ({"equations": ["x'' = log(x')"]}, "initial", "no finite value for x''"),
        ({"equations": ["x'' = x/0"]}, "initial", "no finite value for x''"),
        (
            {"equations": ["z' = 1j", "z_re' = 0"], "initial": {"z": 0, "z_re": 0}},
            "initial",
            "Rename",
        ),
        ({"lagrangian": "x'^2"}, "lagrangian", "Keep one"),
        (lagrangian("L = x'^2"), "lagrangian", "not an equation"),
        (lagrangian("x^2"), "lagrangian", "no kinetic term"),
        (lagrangian("x''^2"), "lagrangian", "Give equations"),
        (lagrangian("x'^2 + 1j*x"), "lagrangian", "complex"),
        (lagrangian("(x' + y')^2 - x", initial=PLANE), "lagrangian", "singular"),
        (lagrangian("(1e9*x'/7 + y'/3e4)^2", initial=PLANE), "lagrangian", "singular"),
        (lagrangian("x'^2 + x^2*y'^2", initial=PLANE), "lagrangian", "singular at the initial"),
        (lagrangian("x'^2 - where(x > 3, 1, 0)"), "lagrangian", "its value jumps"),
        (lagrangian("x'^2 - abs(x')"), "lagrangian", "a momentum jumps"),
        (lagrangian("where(t > 0.5, 2, 1)*x'^2"), "lagrangian", "a momentum jumps"),
    ],
)
def test_mistake_in_the_content(change, key, words):
    message = message_for(GOOD | change, "bad.yaml")
    assert message.startswith(key)
    assert words in message


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("-2x", "Write 2*x"),
        ("2(x + 1)", "Write 2*("),
        ("k x", "Write k*x"),
        ("kx", "Did you mean k*x?"),
        ("k(x + 1)", "k*(...)"),
        ("-K*x", "Did you mean k?"),
        ("sine(x)", "Did you mean sin?"),
        ("e^x", "exp(x)"),
        ("dx/dt", "x' or x_dot"),
        ("k'", "is a constant"),
        ("sin(x", "never closed"),
        ("x)", "no ( before it"),
        ("x +", "both sides"),
        ("x */ 2", "both sides"),
        ("0,5*x", "with a point"),
        ("sin(x, 1)", "one argument"),
        ("max(x)", "two or more"),
        ("where(x, 1, 0)", "comparison"),
        ("where(x > 0, 1)", "three arguments"),
        ("(t > 1)*x", "where(condition, 1, 0)"),
        ("1 if t > 1 else 0", "where(condition, a, b)"),
        ("where(1j*x > 0, 1, 0)", "no order"),
        ("erf(1j*x)", "real values only"),
        ("1e999", "too large"),
        ("9^9^9^9", "1000 at most"),
        ("x'''''''''", "order 8"),
        pytest.param("(" * 51 + "x" + ")" * 51, "50 deep", id="deep"),
        pytest.param("x + " * 20000 + "x", "too many terms", id="wide"),
        pytest.param("x + " * 30000 + "x", "100000 characters", id="long"),
        ("np.sin(x)", "name alone"),
        ("x.__class__", "character ."),
        ("[x for x in x]", "no items"),
        ("{x + 1}", "round brackets"),
        ("exit(1)", "not a function"),
        ("(lambda: 1)()", "character :"),
    ],
)
def test_mistake_in_a_formula(formula, words):
    message = message_for(GOOD | {"equations": [f"x'' = {formula}"]}, "bad.yaml")
    assert message.startswith(f"equations: in \"x'' = {formula[:60]}")
    assert words in message


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "not a problem"),
        (b"- 1", "not a problem"),
        (b"time: [0, 1\ninitial: {x: 1}", "line 1"),
        (b"time: [0, 1]\n---\ntime: [0, 1]", "not valid YAML"),
        (b"time: [0, 1]\ntime: [0, 2]", "time is given twice, again on line 2"),
        (b"initial: {x: 1, x: 2}", "initial: x is given twice"),
        (b"initial: {x: 0,5}", "a point for decimals"),
        (b"initial: {x:1}", "a space after the colon"),
        (b"let: {f: max(x, 0)}", "quotes round a formula"),
        (b"equations: x' = 1\ninitial: {x: .nan}\ntime: [0, 1]", "finite"),
        (b"time: !!python/object/apply:sys.exit [1]", "[from, to]"),
        (b"time: &a [*a]", "nested too deeply"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR\x00\x00\x00\x01", "not text"),
        pytest.param(b"#" * 1_000_001, "1000000 bytes", id="large"),
        pytest.param(
            b"a0: &a0 [1]\n"
            + b"".join(b"a%d: &a%d [*a%d, *a%d]\n" % (n + 1, n + 1, n, n) for n in range(40)),
            "100000 entries",
            id="aliases",
        ),
    ],
)
def test_mistake_in_the_file(data, words, tmp_path):
    (tmp_path / "bad.yaml").write_bytes(data)
    assert words in message_for(tmp_path / "bad.yaml")


def test_missing_file_and_folder(tmp_path):
    assert "Check the path" in message_for(tmp_path / "bad.yaml")
    (tmp_path / "bad.yaml").mkdir()
    assert "Check the path" in message_for(tmp_path / "bad.yaml")
