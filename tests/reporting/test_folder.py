import csv
import errno
import json
import math
import os
import re
import subprocess
import sys
from dataclasses import replace

import matplotlib
import numpy as np
import pytest

import neural_ivp
from neural_ivp.analysis.result import Result, write_result
from neural_ivp.reporting import figures
from neural_ivp.reporting.folder import write_run
from neural_ivp.reporting.run_page import run_page
from neural_ivp.reporting.summary import print_summary

DATA = {"result.json", "solution.csv", "metrics.csv", "solution.pt"}


def names(folder):
    return {path.name for path in folder.iterdir()}


def read_csv(path):
    header, *rows = csv.reader(path.read_text(encoding="utf-8").splitlines())
    return dict(zip(header, np.array(rows, dtype=float).reshape(-1, len(header)).T, strict=True))


@pytest.fixture(scope="module")
def folder(oscillator, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    write_run(oscillator, folder)
    return folder


def test_folder_holds_the_data_the_figures_and_the_page(folder):
    pictures = {f"{name}.png" for name in ("trajectory", "path", "energy", "cost", "action")}
    assert names(folder) == DATA | pictures | {"report.html"}


def test_solution_csv_is_the_cosine_at_full_precision(folder):
    table = read_csv(folder / "solution.csv")
    assert list(table) == ["t", "q", "q_dot"]
    np.testing.assert_array_equal(table["t"], np.linspace(0, 7, 1001))
    np.testing.assert_allclose(table["q"], np.cos(table["t"]), rtol=0, atol=1e-10)
    np.testing.assert_allclose(table["q_dot"], -np.sin(table["t"]), rtol=0, atol=1e-10)
    reloaded = neural_ivp.load(folder / "solution.pt")(table["t"])
    np.testing.assert_array_equal(reloaded[:, 0], table["q"])


def test_metrics_csv_has_every_row_and_counts_in_integers(folder, oscillator):
    np.testing.assert_equal(read_csv(folder / "metrics.csv"), oscillator.metrics.table())
    assert (folder / "metrics.csv").read_text().splitlines()[2].split(",")[0] == "1"


def test_page_refers_to_nothing_but_the_files_beside_it(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    targets = re.findall(r'(?:src|href)="([^"]*)"', page)
    embedded = [target for target in targets if target.startswith("data:image/png;base64,")]
    assert len(embedded) == 5
    assert set(targets) - set(embedded) == DATA


def test_result_is_strict_json(tmp_path):
    result = Result("failed", "ρ is lost", cost=math.nan, reference_error=math.inf)
    write_result(result, tmp_path / "new")
    content = json.loads((tmp_path / "new/result.json").read_bytes(), parse_constant=pytest.fail)
    assert content["message"] == "ρ is lost"
    assert content["cost"] is content["reference_error"] is None


def test_a_miss_is_written_as_far_as_it_got(blow_up, tmp_path):
    write_run(blow_up, tmp_path, figures=False)
    table = read_csv(tmp_path / "solution.csv")
    assert 0.999 < table["t"][-1] < 1
    np.testing.assert_allclose(table["y"][:-1], 1 / (1 - table["t"][:-1]), rtol=1e-8)


def test_an_ensembles_spread_follows_the_velocities(ensemble, tmp_path):
    write_run(ensemble, tmp_path, figures=False)
    table = read_csv(tmp_path / "solution.csv")
    assert list(table) == ["t", "q", "q_dot", "spread/q", "within_tolerance"]
    biases = ensemble.trajectory.layers[0, :, -1]  # q(0) = b for each member
    assert table["spread/q"][0] == pytest.approx(biases.std())


def test_a_users_own_picture_is_not_taken_for_a_stale_figure(oscillator, tmp_path):
    (tmp_path / "audit.png").write_text("mine")
    write_run(oscillator, tmp_path, figures=False)
    assert names(tmp_path) == DATA | {"audit.png"}


def test_a_broken_figure_costs_only_itself(oscillator, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(figures, "FIGURES", ("path", "energy"))
    monkeypatch.setattr("neural_ivp.reporting.figures.path.draw", lambda _: 1 / 0)
    write_run(oscillator, tmp_path)
    assert names(tmp_path) == DATA | {"energy.png", "report.html"}
    assert "path.png couldn't be drawn: ZeroDivisionError" in capsys.readouterr().err
    assert "ZeroDivisionError" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("room", range(5))
def test_on_a_full_disk_a_result_appears_only_after_all_data(
    oscillator, tmp_path, monkeypatch, room
):
    files = iter(range(room))

    def fsync(_):
        if next(files, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.setattr(figures, "FIGURES", ())
    with pytest.raises(OSError, match="No space left"):
        write_run(oscillator, tmp_path)
    assert len(names(tmp_path)) == room
    assert ("result.json" in names(tmp_path)) == (room == 4)


@pytest.mark.filterwarnings("error")
def test_users_text_stays_text_whatever_their_matplotlibrc(solved, tmp_path, capsys):
    problem = {
        "equations": ["θ1' = a_b_c", "a_b_c' = -θ1", "_z' = where(t < 9, 1, 0)", "位' = 0"],
        "initial": {"θ1": 1, "a_b_c": 0, "_z": 0, "位": 0},
        "time": [0, 1],
    }
    run = solved(problem)
    run = replace(run, problem=replace(run.problem, name="<script>$\\x$\udcff.yaml"))
    with matplotlib.rc_context({"text.usetex": True}):
        write_run(run, tmp_path)
        assert matplotlib.rcParams["text.usetex"]
    assert capsys.readouterr().err == ""
    assert list(read_csv(tmp_path / "solution.csv"))[:5] == ["t", "θ1", "a_b_c", "_z", "位"]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;$\\x$?.yaml" in page
    assert "where(t &lt; 9, 1, 0)" in page
    assert "<script>" not in page


def test_pages_and_figures_need_neither_torch_nor_wandb_nor_pyplot():
    code = (
        "import sys; from neural_ivp.reporting import page;"
        "from neural_ivp.drawing import axis_scales, style;"
        "print({'torch', 'wandb', 'matplotlib.pyplot'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_rows_past_valid_until_are_marked(blow_up, tmp_path):
    write_run(replace(blow_up, result=replace(blow_up.result, valid_until=0.5)), tmp_path, False)
    table = read_csv(tmp_path / "solution.csv")
    np.testing.assert_array_equal(table["within_tolerance"], table["t"] <= 0.5)


def read_events(folder):
    header, *rows = csv.reader((folder / "events.csv").read_text(encoding="utf-8").splitlines())
    return header, [row[0] for row in rows], np.array([row[1:] for row in rows], dtype=float)


def test_events_csv_has_the_values_just_before_each_event(ball, tmp_path):
    write_run(ball, tmp_path, figures=False)
    header, events, values = read_events(tmp_path)
    assert (header, events) == (["event", "t", "y", "y_dot"], [*["bounce"] * 3, "stop"])
    expected = [[1, 0, -2], [2, 0, -1], [2.5, 0, -0.5], [2.6, 0.015, 0.05]]
    np.testing.assert_allclose(values, expected, atol=1e-9)
    assert read_csv(tmp_path / "solution.csv")["t"][-1] == pytest.approx(2.6)
    reloaded = neural_ivp.load(tmp_path / "solution.pt")
    assert (reloaded.stopped_by, reloaded.cause) == ("stop", None)
    np.testing.assert_array_equal(reloaded.events["bounce"], values[:3, 0])


def test_events_at_one_time_each_see_the_one_before_also_backwards(solved, tmp_path):
    events = {
        "add": {"at": [1, 2], "set": {"y": "y + 1"}},
        "double": {"at": [2], "set": {"y": "2*y"}},
    }
    problem = {"equations": ["y' = 1"], "initial": {"y": 3}, "time": [3, 0], "events": events}
    write_run(solved(problem), tmp_path, figures=False)
    _, names, values = read_events(tmp_path)
    assert names == ["add", "double", "add"]
    np.testing.assert_allclose(values, [[2, 2, 1], [2, 3, 1], [1, 5, 1]], atol=1e-9)


def test_a_fits_warning_stands_out_on_the_page_and_in_the_terminal(solved, tmp_path, capsys):
    t = np.linspace(0, 2, 30)
    data = {"t": t, "y": np.exp(-t) + 0.1 * np.sin(6 * t), "sigma_y": np.full(30, 0.01)}
    problem = {"equations": ["y' = -k*y"], "parameters": {"k": 2}, "initial": {"y": 1}}
    run = solved(problem | {"time": [0, 2], "data": data, "fit": ["k", "y"]})
    page = run_page(run, [], []).html()
    assert "notice good" not in page and page.count("notice warning") >= 2
    assert all(words in page for words in ("with warnings", "χ²", "RMS", "Covariance"))
    print_summary(run, tmp_path)
    first, second, *_ = capsys.readouterr().out.splitlines()
    assert first.startswith("Converged, with warnings.") and second.startswith("  WARNING")
    assert run.solution.chi_square > 1000 and "warnings" in repr(run.solution)
