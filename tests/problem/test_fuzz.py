"""Any text gives a problem or an InputError."""

import contextlib

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from problem.support import CASES

from neural_ivp._errors import InputError
from neural_ivp.expressions.reader import CALLABLE
from neural_ivp.problem import read_problem
from neural_ivp.problem.document import KEYS

WORDS = [
    "x",
    "x'",
    "x''",
    "u",
    "u'",
    "A",
    "k",
    "t",
    "i",
    "w",
    "0",
    "1",
    "2",
    "-1",
    "0.5",
    "1j",
    "1e300",
]
SIGNS = [*"+-*/^%@()[]:,<>='", "==", "//", ".T", "for", "in", "if", "and", "not", "None", "axis"]
FORMS = [
    *(f"({{}} {sign} {{}})" for sign in ("+", "-", "*", "/", "^", "%", "@", "//", "<", "==")),
    *("-{}", "{}[{}]", "{}[{}:{}]", "{}[{}, {}]", "{}[None]", "{}.T", "[{}]'", "[{}, {}]", "[*{}]"),
    *("[{} for i in {}]", "[{} for i in range({}) if {} < 1]", "where({} < {}, {}, {})", "F({})"),
    *("sum({}, axis={})", "[]"),
]


def _compound(inner):
    parts = st.lists(inner, min_size=4, max_size=4)
    calls = st.tuples(st.sampled_from(CALLABLE), st.lists(inner, min_size=1, max_size=3))
    return st.one_of(
        st.tuples(st.sampled_from(FORMS), parts).map(lambda pair: pair[0].format(*pair[1])),
        calls.map(lambda pair: f"{pair[0]}({', '.join(pair[1])})"),
    )


formulas = st.one_of(
    st.recursive(st.sampled_from(WORDS), _compound, max_leaves=12),
    st.lists(st.sampled_from(WORDS + SIGNS), max_size=8).map(" ".join),
)
data = st.recursive(
    st.none() | st.booleans() | st.floats() | st.text(max_size=4) | st.sampled_from(WORDS),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from([*WORDS[:8], "when", "at", "set", "file", "value"]), inner, max_size=3
        )
    ),
    max_leaves=6,
)
BASE = {
    "equations": ["x'' = -k*x", "u' = A @ u"],
    "parameters": {"k": 2, "A": [[0, 1], [2, 3]]},
    "let": {"w": "u*x"},
    "inputs": {"F": {"argument": [0, 1], "value": [1, 2]}},
    "initial": {"x": 1, "x'": 0, "u": [1, 0]},
    "time": [0, 1],
}
MECHANICS = {"equations": None, "initial": {"x": 1, "x'": 0, "u": [1, 0], "u'": 0}}
PLACES = [
    lambda f: {"equations": [f"x'' = {f}", "u' = u"]},
    lambda f: {"equations": ["x'' = sum(u)", f"u = {f}"]},
    lambda f: {"equations": ["x'' = u[0]", "u'[1] = 1", f"0 = {f}"]},
    lambda f: {"let": {"w": f}, "outputs": ["w"]},
    lambda f: {"parameters": BASE["parameters"] | {"k": f}},
    lambda f: {"initial": BASE["initial"] | {"u": f}},
    lambda f: {"events": {"e": {"when": f"{f} < 0", "set": {"u": f}}}},
    lambda f: {"events": {"e": {"at": f}}},
    lambda f: {"events": {"e": {"at": 1, "set": {f: 1}}}},
    lambda f: {"stop": f, "time": [0, "inf"]},
    lambda f: MECHANICS | {"lagrangian": f"x'^2 + u' @ u' + {f}"},
    lambda f: MECHANICS | {"lagrangian": "x'^2 + u' @ u'", "forces": {"u": f}},
    lambda f: MECHANICS | {"lagrangian": "x'^2 + u' @ u'", "constraints": {"c": f"x = {f}"}},
]
FILES = [path.read_text(encoding="utf-8") for path in sorted(CASES.glob("language/*.yaml"))]

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
)


def attempt(source):
    with contextlib.suppress(InputError):
        problem = read_problem(source)
        assert problem.scales.time > 0
        assert problem.equations_text


@seeded
@given(formulas)
def test_any_formula_in_any_place(formula):
    for place in PLACES:
        attempt(BASE | place(formula))


@seeded
@given(st.sampled_from(list(KEYS)), data)
def test_any_data_under_any_key(key, value):
    attempt(BASE | {key: value})


@seeded
@given(
    st.sampled_from(FILES),
    st.integers(0, 200),
    st.integers(0, 3),
    st.text(max_size=2) | st.sampled_from(SIGNS),
)
def test_any_slip_in_a_file(tmp_path_factory, text, at, length, typed):
    path = tmp_path_factory.getbasetemp() / "slip.yaml"
    path.write_text(text[:at] + typed + text[at + length :], encoding="utf-8")
    attempt(path)
