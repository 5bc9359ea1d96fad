import codecs

import numpy as np
import pytest

from neural_ivp import InputError
from neural_ivp.tables import read_observations

CLEAN = "t,x,y\n0,1.5,-2\n0.5,,3e-2\n2,1234.25,4\n"
EXPECTED = {"t": [0, 0.5, 2], "x": [1.5, None, 1234.25], "y": [-2, 0.03, 4]}


@pytest.fixture
def read(tmp_path):
    def read(content, coordinates=("x", "y"), measured_in=(0, 10)):
        path = tmp_path / "lab.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        plain = read_observations(path, coordinates, measured_in).to_plain()
        plain.pop("# columns", None)
        return plain

    return read


FORMS = {
    "bom": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "code page": ("Relevé à 20 °C\n" + CLEAN.replace("x", "x [µm]")).encode("cp1252"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": '"t","x","y"\n0,"1,5",-2\n"0,5",,"3e-2"\n2,"1234,25",4\n',
    "thousands": "t;x;y\n0;1,5;-2\n0,5;;0,03\n2;1.234,25;4\n",
    "quoted thousands": CLEAN.replace("1234.25", '"1,234.25"'),
    "spaces": "  t [s]   x (m)  y\n  0  1.5  -2\n0.5   NA  3D-2\n2 1234.25  4  # the last\n",
    "numpy": "# t x y\n0 1.5 -2\n0.5 nan 0.03\n2 1234.25 4\n",
    "a title that names columns": "x and y against time\nrate,100\n\n" + CLEAN,
    "comments": "# run 4\nt x y\n# t in s, x in m\n0 1.5 -2\n% paused\n.5 - .03\n2 1234.25 4",
    "case and units": CLEAN.replace("t,x,y", "Time (s), X / m ,Y[m/s]"),
    "empty rows and columns": ",,,\n,t,x,y,\n,,,,\n,0,1.5,−2,\n\n,0.5,#N/A,0.03,\n,2,1234.25,4,\n",
    "unsorted": "y,t,x\n4,2,1234.25\n-2,0,1.5\n3e-2,0.5,\n",
    "two files joined": CLEAN.replace("2,1234", "t,x,y\n2,1234"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_means_the_same_however_it_was_saved(read, form):
    assert read(FORMS[form]) == EXPECTED


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("t,x,y,energy\n0,1.5,-2,7\n0.5,,3e-2,7\n2,1234.25,4,7\n", 'the column "energy"'),
        ('t,x,note,y\n0,1.5,"a, b",-2\n0.5,,run # 3,3e-2\n2,1234.25,,4\n', 'the column "note"'),
        (",t,x,y\n0,0,1.5,-2\n1,0.5,,3e-2\n2,2,1234.25,4\n", "the column number 1"),
        (CLEAN.replace("y\n", "y\ns,m,m\n"), "Line 2 is taken for units"),
        ("t,y,x\n0,-2,1.5\n0.5,3e-2\n2,4,1234.25\n", "Line 3 is short"),
    ],
)
def test_whatever_is_left_out_is_noted(read, content, note):
    table = read(content)
    assert note in " ".join(table.pop("# notes"))
    assert table == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("t,x\n", "line 1: there are no rows"),
        ("0,1\n1,2\n", "line 1: the numbers have no header"),
        ("Run 4\nZeit,x\n0,1\n", "line 2: none of the columns .* is t. .* columns: {t: Zeit}"),
        ("0,1\nt,x\n1,2\n", "line 1: there are numbers above the header"),
        ("t,x\n0,1\n0,5,1,2\n", "line 3: .* decimal commas"),
        ("t x y\n0 1 2\n1 2\n", "line 3: .* which is missing"),
        ("t;x\n0,5;1\n1;2.5\n", 'line 3: "2.5" has another decimal mark than line 2'),
        ("t\tx\n1\t1,234\n", 'line 2: "1,234" could have a decimal mark or a thousands'),
        ("t;x\n0,5;1\n1;1.234\n", 'line 3: "1.234" could have'),
        ("t,x\n0,1\n1,about 2\n", 'line 3: x: "about 2" is not a number'),
        ("t,x\n0,1\n#REF!,2\n", 'line 3: t: "#REF!" is not a number'),
        ("t,x\n0,1\n,2\n", "line 3: the time is missing"),
        ("t,x\n0,1\n1,inf\n", "line 3: x is infinite"),
        ("t,x\n0,1\n\n11,2\n", "line 4: t = 11 lies outside"),
        ("t,x,x (m)\n0,1,2\n", 'line 1: the columns "x" and "x .m." are both x'),
        ("t,x,yy\n0,1,2\n", 'line 1: the column "yy" .* Did you mean y'),
        ("t,x,\n0,1,2\n", "line 1: column 3 has numbers but no title"),
        ("t,x,y\n0,,\n", "there are no values"),
        ("t,x,x_err\n0,1,0.1\n1,2,\n", "line 3: x_err is missing or not positive"),
        ("t,x,x_err\n0,1,0\n", "line 2: x_err is missing or not positive"),
        ("t,x,y,x_err\n0,1,2,0.1\n", "y has no uncertainties"),
        ("t,x,y_err\n0,1,0.1\n", '"y_err" has no column of values'),
        ("t,x [m],x_err [mm]\n0,1,2\n", "have different units"),
        ("t,x,x_err [%]\n0,1,2\n", "have different units"),
    ],
)
def test_an_ambiguous_file_is_refused_with_the_line_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=f"^lab.csv: .*{message}"):
        read(content)


@pytest.mark.parametrize("title", ["sigma_x", "X_err", "σ(x)", "x std [m]", "±x", "uncertainty"])
def test_uncertainties_go_by_many_titles(read, title):
    assert read(f"t,x,{title}\n0,1,0.25\n") == {"t": [0], "x": [1], "sigma(x)": [0.25]}


@pytest.mark.parametrize("title", ["x_dot", "x'", "x′ [m/s]", "dx/dt", "dX/dt (m/s)"])
def test_velocities_go_by_many_titles(read, title):
    assert read(f"t,{title}\n0,3\n") == {"t": [0], "x_dot": [3]}


def test_a_coordinates_own_name_comes_before_any_other_reading(read):
    table = read("time,T,r,R,sigma\n0,1,2,3,4\n", ("R", "r", "T", "sigma"))
    assert table == {"t": [0], "T": [1], "r": [2], "R": [3], "sigma": [4]}


def test_a_computed_trajectory_keeps_values_that_are_not_finite(read):
    values = read("t,x\n0,nan\n1,-inf\n2,\n", measured_in=None)["x"]
    np.testing.assert_equal(values, [np.nan, -np.inf])


def test_columns_from_python_are_read_like_a_file():
    columns = {"Time": np.array([2, 0, 0.5]), "x": [1234.25, 1.5, np.nan], "y": (4, -2, "3e-2")}
    assert read_observations(columns, "xy", (0, 10)).to_plain() == EXPECTED | {
        "# columns": ['The column "Time" is t, "x" is x, "y" is y.']
    }
    with pytest.raises(InputError, match="differ in length: t has 2, x has 1"):
        read_observations({"t": [0, 1], "x": [1]}, "xy")
    with pytest.raises(InputError, match=r"row 2: x: .* is not a real number"):
        read_observations({"t": [0, 1], "x": [1, [2]]}, "xy")
