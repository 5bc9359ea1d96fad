"""Which column becomes what: titles, units, dates, workbooks and the key `columns`."""

import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from neural_ivp import InputError
from neural_ivp.problem import read_problem
from neural_ivp.tables import read_table

CASES = Path(__file__).parents[1] / "cases" / "tables"
OSCILLATOR = {"equations": ["x'' = -x"], "initial": {"x": 1, "x'": 0}, "time": [0, 1e7]}


@pytest.fixture
def save(tmp_path):
    def save(text):
        (path := tmp_path / "lab.csv").write_text(text, encoding="utf-8")
        return path

    return save


@pytest.fixture
def read(save):
    return lambda text, **keys: read_problem(OSCILLATOR | {"data": save(text)} | keys).data


def columns(data):
    return {title: cells for title, cells in data.to_plain().items() if title[0] != "#"}


@pytest.mark.parametrize("path", sorted(CASES.glob("*.yaml")), ids=lambda path: path.stem)
def test_an_instruments_file_gives_the_motion_that_made_it(path):
    problem = read_problem(path)
    t, w = np.arange(len(problem.data.times)) / 4, np.sqrt(4 - 0.15**2)
    x = np.exp(-0.15 * t) * (np.cos(w * t) + 0.15 / w * np.sin(w * t))
    v = -4 / w * np.exp(-0.15 * t) * np.sin(w * t)
    known = {"x": x, "signal": 2 * x + 1, "x''": -0.3 * v - 4 * x}
    np.testing.assert_allclose(problem.data.times, t, atol=1e-12)
    np.testing.assert_allclose(
        problem.data.values, [known[problem.data.columns[0].name]], atol=1e-7
    )
    again = read_problem(problem.document)
    assert (again.document, again.data.describe()) == (problem.document, problem.data.describe())


@pytest.mark.parametrize(
    "text",
    [
        "Time (s),T (K),x\n1,9,2",
        "t,T,x\n1,9,2",
        "time,t (°C),x\n1,9,2",
        "T (s),X\n1,2",
        "T,X\n1,2",
        "t,X,x\n1,9,2",
    ],
)
def test_exact_case_and_units_decide_between_titles(read, text):
    assert columns(read(text)) == {"t": [1], "x": [2]}


@pytest.mark.parametrize(
    "text",
    [
        "Elapsed (s),T (K),x\n1,9,2",
        "Elapsed,T,x\n1,9,2",
        "Elapsed,T,x\ns,K,m\n1,9,2",
        "Elapsed (s),t (°C),x\n1,9,2",
    ],
)
def test_a_temperature_is_never_taken_for_the_time(read, text):
    with pytest.raises(InputError, match=r"columns: \{t: Elapsed"):
        read(text)
    data = read(text, columns={"t": "Elapsed"})
    assert columns(data) == {"t": [1], "x": [2]}
    assert '" is t, "x" is x. ' in " ".join(data.describe())


@pytest.mark.parametrize(
    ("cells", "seconds"),
    [
        (["23:59:59.5", "00:00:01"], 1.5),
        (["11:59 AM", "12:01 PM"], 120),
        (["00:59.5", "01:00.0"], 0.5),
        (["2026-03-04", "2026-03-06"], 172800),
        (["2026-03-29T01:59:00+01:00", "2026-03-29T03:01:00+02:00"], 120),
        (["2026-03-04 10:00:00.000001", "2026-03-04 10:00:00.000003"], 2e-6),
        (["01.03.2026 12:00", "02.03.2026 12:00"], 86400),
        (["3/12/2026", "3/13/2026"], 86400),
        (["28 Feb 2028", "1 Mar 2028"], 172800),
    ],
)
def test_dates_and_clock_times_are_seconds_from_the_earliest(read, cells, seconds):
    data = read(f"time,x\n{cells[0]},1\n{cells[1]},2")
    assert data.times == pytest.approx([0, seconds], rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("title", "cells", "seconds"),
    [
        ("Time (mm:ss)", "00:00 00:30 01:15", [0, 30, 75]),
        ("Time [min:sec]", "0:00 45:30 75:00", [0, 2730, 4500]),
        ("Time (min)", "0:00 1:30", [0, 90]),
        ("Time (mm:ss.0)", "59:58.5 59:59.5 00:00.5", [0, 1, 2]),
        ("Time (mm:ss)", "00:00:00 00:01:30", [0, 90]),
        ("Time (hh:mm)", "0:00 1:30.5 36:00", [0, 5430, 129600]),
        ("Time (hh:mm:ss)", "0:00:00 0:01:00", [0, 60]),
        ("Time", "00:59.5 01:00 01:00.5", [0, 0.5, 1]),
        ("Time", "23:58 23:59 00:01 00:02", [0, 60, 180, 240]),
        ("Time", "08:00 16:00 23:00 06:00 14:00", [0, 28800, 54000, 79200, 108000]),
        ("Time", "09:00 11:00 12:30 13:00", [0, 7200, 12600, 14400]),
        ("Time", "2026-03-04 2026-03-05 2026-03-07", [0, 86400, 259200]),
        ("Date (dd/mm/yyyy)", "01/02/2026 01/03/2026", [0, 28 * 86400]),
        ("Date (MM/DD/YY)", "01/02/26 01/03/26", [0, 86400]),
    ],
)
@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
def test_a_log_is_read_as_its_title_says_in_either_order(read, save, title, cells, seconds, order):
    rows = [f"{cell},{x}" for x, cell in enumerate(cells.split())][::order]
    text, expected = "\n".join([f"{title},x", *rows]), [seconds, range(len(rows))]
    np.testing.assert_array_equal(list(columns(read(text)).values()), expected)
    np.testing.assert_array_equal(read_table(save(text)).curve()[:2], expected)


def test_a_row_of_units_may_give_the_clocks_format(read):
    assert read("Time,x\nmm:ss,m\n0:00,1\n1:30,2").times[1] == 90


def test_shuffled_clock_times_do_not_pass_midnight(read):
    data = read("t,x\n20:00,4\n1:00,0\n9:00,2\n3:00,1\n12:00,3")
    assert columns(data) == {"t": [0, 7200, 28800, 39600, 68400], "x": [0, 1, 2, 3, 4]}
    assert "is read as hours and minutes" in data.notes[0]
    assert "in no order, and is taken for one day" in data.notes[0]


def test_runs_that_are_each_timed_from_zero_share_their_times(read):
    data = read("t,x\n0:00:00,1\n0:10:00,2\n0:00:00,3\n0:10:00,4")
    assert columns(data) == {"t": [0, 0, 600, 600], "x": [1, 3, 2, 4]}


def test_an_input_in_no_order_is_refused_since_it_has_no_notes(save):
    with pytest.raises(InputError, match=r"line 5: .* or out of order"):
        read_table(save("t,x\n20:00,4\n1:00,0\n9:00,2\n3:00,1\n12:00,3")).curve()


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("08:00 09:00 12:00 20:00 08:00", "line 6: .* another day"),
        ("08:00 09:00 10:00 09:30", "line 5: .* another day"),
        ("08:00 20:00 08:00 20:00 08:00", "line 4: .* another day"),
        ("09:00 22:00 10:00", "line 4: .* another day"),
        ("20:00 08:00", "line 3: .* another day"),
        ("11:30 12:30 1:00 1:30", "line 4: .* 12-hour clock"),
        ("12:30 1:00", "line 3: .* 12-hour clock"),
        ("2:00 1:00 12:30 12:00", "line 4: .* 12-hour clock"),
        ("2026-03-04T12:00 2026-03-04T12:30 2026-03-04T1:00", "line 4: .* 12-hour clock"),
    ],
)
def test_a_clock_that_may_have_gone_round_is_refused(read, save, cells, message):
    text = "\n".join(["t,x", *(f"{cell},1" for cell in cells.split())])
    with pytest.raises(InputError, match=message):
        read(text)
    with pytest.raises(InputError, match=message):
        read_table(save(text)).curve()


def test_clock_times_take_their_dates_from_the_column_before(read):
    assert read("Date,Time,x\n2026-03-04,9:00,1\n2026-03-06,9:00,2").times[1] == 172800


def test_dates_from_numpy_are_read_and_scaled():
    days = np.array(["2026-03-04", "2026-03-07"], "datetime64[D]")
    keys = {
        "data": {"date": days, "x": [1, 2]},
        "columns": {"t": {"title": "date", "scale": "1/86400"}},
    }
    assert read_problem(OSCILLATOR | keys).data.times == pytest.approx([0, 3])


def test_an_uncertainty_follows_its_columns_title_and_scale(read):
    text = "t,Position (mm),Position error (mm)\n1,500,20"
    data = read(text, columns={"x": {"title": "Position", "scale": -0.001}})
    assert columns(data) == {"t": [1], "x": [-0.5], "sigma(x)": [0.02]}


def test_a_formula_and_its_uncertainty_are_stored_with_the_problem(save):
    keys = {"data": save("1,2,0.5\n2,3,0.5"), "columns": {"t": 1, "x^2/2": 2, "sigma(x^2/2)": 3}}
    stored = read_problem(OSCILLATOR | keys).document
    expected = {"t": [1, 2], "x^2/2": [2, 3], "sigma(x^2/2)": [0.5, 0.5]}
    assert columns(read_problem(stored).data) == expected


def test_a_formula_beside_all_coordinates_is_used_only_on_request(read):
    text, let = "t,x,energy\n1,2,3", {"energy": "x^2 + x'^2"}
    assert "add columns: {energy: energy}" in read(text, let=let).notes[-1]
    assert columns(read(text, let=let, columns={"energy": "energy"}))["energy"] == [3]


def test_greek_letters_may_be_spelt_out(read):
    keys = {"equations": ["θ'' = -θ"], "initial": {"θ": 1, "θ'": 0}}
    assert list(columns(read("t,theta (rad),theta_dot\n1,2,3", **keys))) == ["t", "θ", "θ_dot"]


def test_arrays_and_another_variable_have_their_own_titles(read):
    keys = {"variable": "r", "equations": ["x'' = -x"], "initial": {"x": [1, 0], "x'": [0, 1]}}
    data = read("r (m),x[1] (m),x'[0],dx[1]/dr [1/m]\n1,2,3,4", **keys)
    assert columns(data) == {"r": [1], "x[1]": [2], "x_dot[0]": [3], "x_dot[1]": [4]}


def test_rows_outside_the_interval_are_left_out_and_counted(read):
    data = read("t,x\n0,1\n1,2\n2,3\n3,4", time=[0.5, 2])
    assert columns(data) == {"t": [1, 2], "x": [2, 3]}
    assert data.notes[0].startswith("2 of the 4 rows are not used")


def test_a_workbook_gives_the_sheet_that_has_the_data(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes", "none"])
    sheet = book.create_sheet("Run 2")
    start = datetime.datetime(2026, 3, 4, 23, 59, 59)
    later = start + datetime.timedelta(seconds=2.5)
    for row in (["Lab 4"], [], [None, "Time", "x (m)"], [None, start, 1.234], [None, later, 2]):
        sheet.append(row)
    book.save(path := tmp_path / "lab.xlsx")
    data = read_problem(OSCILLATOR | {"data": path}).data
    assert columns(data) == {"t": [0, 2.5], "x": [1.234, 2]}
    assert '"Run 2"' in data.notes[0]
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match=r"lab\.xlsx: .*damaged"):
        read_table(path)


@pytest.mark.parametrize(
    ("text", "assigned", "message"),
    [
        ("t,Position\n1,2", None, r"columns: \{x: Position\}"),
        ("t,Position\n1,2", {"x": "Positon"}, "no column .* Did you mean Position"),
        ("t,p (m),p (mm)\n1,2,3", {"x": "p"}, "could be the column"),
        ("t,p\n1,2", {"y": "p"}, "columns: .*y"),
        ("t,p\n1,2", {"x*1j": "p"}, "not one real number"),
        ("t,p\n1,2", {"x": {"title": "p", "scael": 2}}, "Did you mean scale"),
        ("t,p\n1,2", {"x": {"title": "p", "scale": 0}}, "scale: it is zero"),
        ("t,x\n01/02/2026,1\n01/03/2026,2", None, "line 3: .* the day or the month"),
        ("t,x\n0:00,1\n45:30,2", None, r"line 3: .* Put \(hh:mm\) or \(mm:ss\)"),
        ("t,x\n59:59,1\n1:00:00,2", None, "line 3: .* another number of fields"),
        ("t (mm:ss),x\n00:30:00,1\n01:30:00,2", None, "line 3: .* title begins with minutes"),
        ("t (mm:ss:ff),x\n00:30:10,1\n01:30:20,2", None, "line 3: .* title begins with minutes"),
        ("t,x\n10:00,1\n5,2", None, "line 3: .* not a date or a clock time"),
        ("t,x\n2026-02-28,1\n2026-02-30,2", None, "line 3: .* not a date"),
    ],
)
def test_an_unclear_table_is_refused_with_a_remedy(read, text, assigned, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(text, columns=assigned)
    assert "#" not in str(refusal.value)


@pytest.mark.parametrize(
    "text",
    [
        "1,3\n0,2",
        "# a remark of some length\n0 2\n1 3",
        "rate,100\nt;F\ns;N\n0;2,0\n0,5;\n1;3",
        ",t,G,F\n0,0,9,2\n1,1,9,3",
        "time,F\n10:00:00,2\n10:00:01,3",
    ],
)
def test_a_curve_is_the_first_column_and_one_other(save, text):
    np.testing.assert_array_equal(read_table(save(text)).curve(default="F")[:2], [[0, 1], [2, 3]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,F\n0,1\n0,2", "line 3: the argument 0 is on line 2 too"),
        ("t,F\n0,1\n1,inf", "line 3: F is missing or not finite"),
        ("t,G,H\n0,1,2\n1,2,3", "Choose one"),
        ("F,t\n0,1\n1,2", "Put the argument first"),
        ("t,F\n0,1", "at least two rows"),
    ],
)
def test_a_table_that_is_no_curve_is_refused(save, text, message):
    with pytest.raises(InputError, match=f"^lab.csv: .*{message}"):
        read_table(save(text)).curve(default="F")


def test_numeric_columns_go_by_their_titles_without_units(save):
    found = read_table(save("name,x[0],k (N/m)\na,1,2\nb,3,4")).numeric_columns()
    np.testing.assert_equal(found, {"x[0]": [1, 3], "k": [2, 4]})
