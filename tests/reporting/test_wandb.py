"""The real client, offline. Each test reads back the log that the client wrote."""

import json
import os
import threading
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import wandb
from lightning.pytorch import Trainer
from lightning.pytorch.loggers import WandbLogger

import neural_ivp
from neural_ivp.analysis.result import Result, write_result
from neural_ivp.config.compatibility import settings_for
from neural_ivp.config.options import compose_options
from neural_ivp.config.selection import open_problem
from neural_ivp.reporting import figures, wandb_log, wandb_tracker
from neural_ivp.reporting.folder import write_run
from neural_ivp.reporting.wandb_content import history
from neural_ivp.reporting.wandb_tracker import tracking
from neural_ivp.solution.record import Record, write_record
from neural_ivp.solvers.metrics import Metrics

RANK_ZERO = SimpleNamespace(is_global_zero=True)
CONFIG = compose_options({"logger": "wandb"})


def track(folder, group=None, hurried=lambda: False, **logger):
    config = compose_options({"logger": {"name": "wandb", **logger}})
    return tracking(settings_for(config, open_problem("harmonic")), CONFIG, folder, group, hurried)


def table(rows, columns=("epoch", "cost")):
    metrics = Metrics(columns)
    metrics.replace(np.array(rows, dtype=float).reshape(-1, len(columns)))
    return metrics


def train(tracker, epochs, start=0):
    """Call the callbacks as Lightning would, with a cost that is the epoch."""
    metrics = table([(epoch, epoch) for epoch in range(start)])
    for epoch in range(start, epochs):
        metrics.extend([epoch, epoch])
        for callback in tracker.callbacks:
            callback.on_train_batch_end(
                RANK_ZERO, SimpleNamespace(stepper=SimpleNamespace(metrics=metrics)), None, None, 0
            )
    return metrics


def values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


def read(folder):
    """The records of each kind, from all the logs in the folder."""
    paths = sorted(folder.glob("wandb/offline-run-*/*.wandb"))
    records = [record for path in paths for record in wandb_log.records(path)]

    def of(kind):
        return [getattr(record, kind) for record in records if record.HasField(kind)]

    entries = [values(entry.item) for entry in of("history")]
    return SimpleNamespace(
        paths=paths,
        runs=of("run"),
        entries=entries,
        rows=[entry for entry in entries if "epoch" in entry],
        summary=values(item for summary in of("summary") for item in summary.update),
        artifacts=of("artifact"),
        exit_codes=[ending.exit_code for ending in of("exit")],
    )


@pytest.fixture(scope="module")
def logged(solved, tmp_path_factory):
    folder = tmp_path_factory.mktemp("logged")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WANDB_MODE", "offline")
        patch.setenv("WANDB_ERROR_REPORTING", "false")
        patch.setenv("WANDB_CONFIG_DIR", str(folder / "config"))
        patch.setattr(figures, "FIGURES", ("action",))
        with track(
            folder, "a sweep", project="orbits", tags=["a", "b"], run_name="first"
        ) as tracker:
            run = solved("harmonic", tracker.callbacks)
            write_run(run, folder)
            tracker.report(run)
    return run, folder, read(folder)


def test_run_has_the_project_the_group_and_the_config(logged):
    first = logged[2].runs[0]
    assert (first.project, first.run_group) == ("orbits", "a sweep")
    assert (first.display_name, first.tags) == ("first", ["a", "b"])
    config = values(first.config.update)
    assert {key: config[key] for key in CONFIG} == CONFIG
    assert logged[2].exit_codes == [0]


def test_history_is_the_metrics_under_the_same_names(logged):
    run, _, log = logged
    for name, column in run.metrics.table().items():
        assert [row[name] for row in log.rows] == column.tolist()


def test_summary_has_the_verdict_and_rho(logged):
    run, _, log = logged
    assert log.summary["status"] == "converged"
    assert log.summary["error"] == run.result.reference_error
    assert log.summary["rho/q"] == 1


def test_figures_and_the_actions_reference_follow_the_rows(logged):
    run, folder, log = logged
    last, files = log.entries[-1], log.paths[0].parent / "files"
    assert last["reference_action"] == pytest.approx(run.result.action, abs=1e-9)
    assert (files / last["figures/action.path"]).read_bytes() == (
        folder / "action.png"
    ).read_bytes()
    trace = json.loads((files / last["action_trace_table.path"]).read_bytes())["data"]
    assert {value for _, key, value in trace if key == "reference"} == {last["reference_action"]}


def test_artifact_is_staged_in_the_folder_and_loads(logged):
    _, folder, log = logged
    (artifact,) = (artifact for artifact in log.artifacts if artifact.type == "solution")
    staged = {entry.path: Path(entry.local_path) for entry in artifact.manifest.contents}
    assert staged["solution.pt"].is_relative_to(folder)
    assert neural_ivp.load(staged["solution.pt"]).status == "converged"


def test_a_resumed_run_has_each_row_once_even_if_its_log_was_cut_short(tmp_path, oscillator):
    with track(tmp_path) as tracker:
        train(tracker, 600)
        write_result(Result("interrupted", "SIGTERM"), tmp_path)
    assert read(tmp_path).summary["status"] == "interrupted"
    (path,) = read(tmp_path).paths
    os.truncate(path, 2 * 2**15 + 100)  # as kill -9 might leave it
    assert 100 < len(read(tmp_path).rows) < 550
    # From a checkpoint that is ahead of the log, and then from one that is behind it.
    with track(tmp_path) as tracker:
        train(tracker, 700, start=550)
    with track(tmp_path) as tracker:
        run = replace(oscillator, comparison=None, metrics=train(tracker, 800, start=650))
        write_run(run, tmp_path, figures=False)
        tracker.report(run)
    log = read(tmp_path)
    assert [row["epoch"] for row in log.rows] == list(range(800))
    assert len(log.paths) == 3
    assert len({run.run_id for run in log.runs}) == 1
    assert log.summary["status"] == "converged"


def test_a_new_run_in_an_old_folder_is_a_new_wandb_run_and_a_crash_is_marked(tmp_path):
    write_record(Record(CONFIG, "harmonic", {}, None).started(0, "cpu"), tmp_path)
    for _ in range(2):
        with pytest.raises(ZeroDivisionError), track(tmp_path) as tracker:
            train(tracker, 3)
            raise ZeroDivisionError
    log = read(tmp_path)
    assert len({run.run_id for run in log.runs}) == 2
    assert [row["epoch"] for row in log.rows] == [0, 1, 2, 0, 1, 2]
    assert (log.exit_codes, log.summary["status"]) == ([1, 1], "failed")


def test_rows_that_no_callback_saw_are_logged_by_report(tmp_path, blow_up):
    with track(tmp_path) as tracker:
        write_run(blow_up, tmp_path, figures=False)
        tracker.report(blow_up)
    log = read(tmp_path)
    assert [row["cost"] for row in log.rows] == blow_up.metrics.table()["cost"].tolist()
    assert "action" not in log.rows[0]
    assert log.summary["error"] >= 1 > log.summary["reference_error"]  # it solved only a part


def test_the_last_row_of_a_thinned_run_is_logged(tmp_path, oscillator, monkeypatch):
    monkeypatch.setattr("neural_ivp.reporting.wandb_content._IN_FULL", 4)
    with track(tmp_path) as tracker:
        run = replace(oscillator, comparison=None, metrics=train(tracker, 16))
        write_run(run, tmp_path, figures=False)
        tracker.report(run)
    assert [row["epoch"] for row in read(tmp_path).rows] == [0, 1, 2, 3, 4, 6, 8, 12, 15]


def test_thinning_keeps_the_step_that_ends_an_attempt():
    rows = [(epoch, step) for epoch in range(3000) for step in range(4)]
    kept = [row for _, row in history(table(rows, ("epoch", "step")), 0, final=False)]
    assert len(kept) == 2000 + 1500 + 500
    assert {row["step"] for row in kept[2000:]} == {3}


@pytest.fixture
def unreachable(monkeypatch):
    """Stands in for the server: only an offline start gets through to the real client."""
    monkeypatch.delenv("WANDB_MODE")
    init, attempts = wandb.init, []

    def offline_only(*, mode, **options):
        if mode != "offline":
            attempts.append(mode)
            monkeypatch.setenv("WANDB_MODE", "offline")
            raise wandb.errors.CommError("no route")
        return init(mode=mode, **options)

    monkeypatch.setattr(wandb, "init", offline_only)
    return attempts


def test_without_a_login_it_goes_offline_and_says_how_to_sync(tmp_path, unreachable, capfd):
    environment = dict(os.environ)
    with track(tmp_path):
        pass
    out, err = capfd.readouterr()
    assert "(no login)" in out
    assert out.endswith(f"wandb sync {read(tmp_path).paths[0].parent}\n")
    assert (unreachable, err) == ([], "")
    assert os.environ == environment


def test_an_unreachable_server_means_offline_unless_online_was_asked_for(
    tmp_path, unreachable, monkeypatch, capsys
):
    (tmp_path / "netrc").write_text("machine api.wandb.ai login user password made-up\n")
    with track(tmp_path):
        pass
    assert "couldn't connect: no route" in capsys.readouterr().out
    monkeypatch.delenv("WANDB_MODE")
    with pytest.raises(neural_ivp.InputError, match="no route"), track(tmp_path, mode="online"):
        pass


def test_a_project_name_that_wandb_refuses_is_bad_input(tmp_path):
    with pytest.raises(neural_ivp.InputError, match="a/b"), track(tmp_path, project="a/b"):
        pass


def test_a_failing_client_does_not_stop_training(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(wandb.Run, "log", lambda *_, **__: 1 / 0)
    with track(tmp_path) as tracker:
        train(tracker, 3)
    assert capsys.readouterr().err.count("W&B failed") == 1


def test_without_a_logger_nothing_is_written(tmp_path, oscillator):
    with tracking(oscillator.settings, {}, tmp_path, None) as tracker:
        tracker.report(oscillator)
    assert (tracker.callbacks, list(tmp_path.iterdir())) == ([], [])


def test_a_signal_ends_the_wait_for_a_slow_upload(tmp_path, monkeypatch, capsys):
    uploading, uploaded, finish = threading.Event(), threading.Event(), wandb.Run.finish
    threads = []

    def slow_finish(run, **options):
        threads.append(threading.current_thread())
        uploading.set()
        uploaded.wait(300)
        finish(run, **options)

    monkeypatch.setattr(wandb.Run, "finish", slow_finish)
    monkeypatch.setattr(wandb_tracker, "_HURRIED_PATIENCE", 0.01)
    with track(tmp_path, hurried=uploading.is_set) as tracker:
        train(tracker, 3)
    assert "still uploading" in capsys.readouterr().out
    uploaded.set()
    threads[0].join()
    assert len(read(tmp_path).rows) == 3


@pytest.mark.filterwarnings("ignore:::lightning")
def test_lightnings_own_logger_gets_a_systems_metrics_and_hyperparameters(tmp_path):
    system = neural_ivp.System("pendulum", optimiser="adam", width=6, N_T=16)
    settings = wandb.Settings(x_disable_stats=True, x_disable_machine_info=True, console="off")
    logger = WandbLogger(save_dir=tmp_path, offline=True, settings=settings)
    quiet = {"enable_checkpointing": False, "enable_progress_bar": False}
    try:
        Trainer(accelerator="cpu", max_epochs=3, logger=logger, **quiet).fit(system)
        assert logger.experiment.config["width"] == 6
        logger.experiment.finish()
    finally:
        wandb.teardown()
    costs = [row["cost"] for row in read(tmp_path).rows]
    assert costs == system.stepper.metrics.table()["cost"].tolist()
