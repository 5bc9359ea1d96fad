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
    assert (folder / "metrics.csv").read_text().splitlines()[2].startswith("0,1,")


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
        "import sys; from neural_ivp.reporting import page, axis_scales, style;"
        "print({'torch', 'wandb', 'matplotlib.pyplot'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
