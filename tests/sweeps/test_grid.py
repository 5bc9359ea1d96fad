"""A multirun over listed values."""

import re
import shlex
import signal
from datetime import date
from pathlib import Path

import pytest
from sweeps.support import result, summary

from neural_ivp.cli import run
from neural_ivp.drawing.style import MISS
from neural_ivp.runs import job
from neural_ivp.sweeping.figures import comparison_figures
from neural_ivp.sweeping.ledger import Ledger
from neural_ivp.sweeping.summary import ranked

DECAY = "equations: [x' = -x]\ninitial: {x: 1}\ntime: [0, 1]\n"


def multirun(*arguments):
    return run(["-m", "hydra.sweep.dir=out", *arguments])


def test_every_combination_runs_and_is_ranked_by_error_not_cost(training, capsys):
    assert multirun("activation=sechlu,gelu", "activation.rho=8,2,1") == 0
    rows = summary("out")
    assert [(row["activation"], row["activation.rho"]) for row in rows] == [
        (name, rho) for rho in "218" for name in ("sechlu", "gelu")
    ]
    assert "2 converged, 4 not_converged." in capsys.readouterr().out
    assert len({each.group for each in training.jobs}) == 1


def test_a_scan_over_physical_values_has_no_best(training_and_page, capsys):
    training_and_page.before = lambda job: {"error_estimate": 1e-9 / (1 + int(job.folder.name))}
    multirun("system=pendulum", "system.initial.phi=1,2,3")
    assert [row["system.initial.phi"] for row in summary("out")] == ["1", "2", "3"]
    for text in (capsys.readouterr().out, Path("out/report.html").read_text()):
        assert not re.search(r"(?i)\b(best|rank|ranking)\b", re.sub(r'base64,[^"]*', "", text))


def test_settings_are_ranked_for_each_problem(training, capsys):
    multirun("activation.rho=5,2", "system=pendulum,henon")
    found = [(row["system"], row["rank"], row["activation.rho"]) for row in summary("out")]
    assert found == [(name, *each) for name in ("pendulum", "henon") for each in ("12", "25")]
    best = re.findall(r"Best for system=(\w+): .*rho=(\d)", capsys.readouterr().out)
    assert best == [("pendulum", "2"), ("henon", "2")]


def test_status_is_3_when_no_job_converges(training):
    assert multirun("activation.rho=1,3") == 3


def test_small_error_on_a_part_of_the_interval_ranks_last(training):
    training.before = lambda job: {"end": 7.5} if job.folder.name == "0" else None
    multirun("activation.rho=2.1,5")
    assert [(row["job"], bool(row["error"])) for row in summary("out")] == [("1", 1), ("0", 0)]


def test_crash_is_recorded_and_only_that_job_is_run_again(training):
    training.before = lambda job: 1 / 0 if job.folder.name == "0" else None
    assert multirun("activation.rho=1,2") == 0
    assert result("out/0")["status"] == "failed"
    assert "ZeroDivisionError" in summary("out")[-1]["message"]
    training.before = lambda job: None
    multirun("activation.rho=1,2")
    assert [each.folder.name for each in training.jobs] == ["0", "1", "0"]


def test_signal_starts_no_more_jobs_and_the_same_command_goes_on(training, capsys):
    training.before = lambda job: signal.raise_signal(signal.SIGTERM)
    assert multirun("activation.rho=1,2,3") == 128 + signal.SIGTERM
    assert "repeat the command" in capsys.readouterr().out
    assert len(summary("out")) == 1
    training.before = lambda job: None
    assert multirun("activation.rho=1,2,3") == 0
    assert len(training.jobs) == len(summary("out")) == 3


def test_folder_of_another_multirun_or_a_changed_problem_is_refused(training, capsys):
    Path("a.yaml").write_text(DECAY)
    multirun("problem=a.yaml", "seed=0,1")
    assert multirun("problem=a.yaml", "seed=2,3") == 2
    Path("a.yaml").write_text(DECAY.replace("-x", "-2*x"))
    assert multirun("problem=a.yaml", "seed=0,1") == 2
    assert capsys.readouterr().err.count("other settings") == 2
    assert len(training.jobs) == 2


def test_second_driver_of_a_running_grid_is_refused(training):
    statuses = []
    training.before = lambda job: statuses.append(multirun("seed=0"))
    multirun("seed=0")
    assert statuses == [2]


def test_command_of_a_job_gives_the_same_config(training, monkeypatch):
    Path("it's é.yaml").write_text(DECAY)
    multirun("problem=it's é.yaml", "system.time=[0,2],[0,3]", "cluster=local", "seed=4")
    again = []
    monkeypatch.setattr(job, "run_job", lambda given: again.append(given.config) or 0)
    for row in summary("out"):
        run(shlex.split(row["command"])[1:])
    assert again == [each.config for each in training.jobs]


def test_users_config_gives_the_sweep_its_folder_and_a_command_that_repeats_a_job(
    training, monkeypatch
):
    Path("lab").mkdir()
    Path("lab/mine.yaml").write_text(
        "defaults: [config, _self_]\nwidth: 24\nhydra:\n  mode: MULTIRUN\n"
        "  sweep: {dir: 'w${width}-${now:%Y}'}\n  sweeper: {params: {seed: '1,2'}}\n"
    )
    run(["--config-dir=lab", "--config-name=mine", "system=harmonic,pendulum"])
    rows = summary(f"w24-{date.today().year}")
    assert len(rows) == 4
    again = []
    monkeypatch.setattr(job, "run_job", lambda given: again.append(given.config) or 0)
    assert run(shlex.split(rows[-1]["command"])[1:]) == 0
    assert again == [training.jobs[int(rows[-1]["job"])].config]


@pytest.mark.parametrize(
    ("samples", "changes", "ranked_by_error"),
    [
        ("[0,7.5]", {}, True),
        ("[0,7.5,9]", {}, False),
        ("11", {"stopped_by": "stop"}, True),
    ],
)
def test_listed_times_and_a_stop_are_no_early_end(samples, changes, ranked_by_error, training):
    training.before = lambda job: {"end": 7.5} | changes
    multirun("activation.rho=5", f"samples={samples}")
    assert bool(summary("out")[0]["error"]) == ranked_by_error


def test_figures_name_jobs_by_their_values_and_keep_orange_for_a_miss(training):
    multirun("activation.rho=2,5")
    errors, curves = (each.figure for each in comparison_figures(ranked(Ledger(Path("out")))))
    labels = ["activation.rho=2", "activation.rho=5"]
    assert [text.get_text() for text in curves.legends[0].texts] == labels
    assert [text.get_text() for text in errors.axes[0].get_yticklabels()] == labels
    assert [line.get_color() == MISS for line in errors.axes[0].lines] == [False, True]


def test_users_text_is_inert_in_the_csv_and_the_page(training_and_page):
    for name in ("=1+1.yaml", "<b>$x^$.yaml"):
        Path(name).write_text(DECAY)
    multirun("problem='=1+1.yaml','<b>$x^$.yaml'", "system.initial.x=-1,-pi")
    assert {row["system.initial.x"] for row in summary("out")} == {"-1", "'-pi"}
    assert not any(row["problem"].startswith("=") for row in summary("out"))
    html = Path("out/report.html").read_text()
    assert "<b>$" not in html
    assert "&lt;b&gt;$" in html
    assert html.count("data:image/png") == 2
