"""A batch from the command: its files and figures, resuming, and ranks."""

import csv
import json
import signal

import numpy as np
import pytest
import yaml

import neural_ivp
from neural_ivp.batches import stepper
from neural_ivp.cli import run
from neural_ivp.reporting import wandb_log
from neural_ivp.reporting.batch import folder

RICCATI = {"equations": ["y' = a*y^2"], "parameters": {"a": 1}, "initial": {"y": 1}, "time": [0, 2]}
SWINGS = ["system=pendulum", "+system.vary={phi: 'linspace(0.1, 3, 200)'}", "reference=none"]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(folder, "FIGURES", ())


def solve(tmp_path, problem, *arguments):
    (tmp_path / "problem.yaml").write_text(yaml.safe_dump(problem, sort_keys=False))
    return run(["problem=problem.yaml", "hydra.run.dir=out", *arguments])


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def pictures(tmp_path):
    return {path.stem for path in tmp_path.glob("out/*.png")}


def test_a_missed_member_fails_the_run_and_is_shown(tmp_path, capsys):
    assert solve(tmp_path, RICCATI | {"vary": {"a": [-1, 1], "y": [0.1, 0.2, 1]}}) == 3
    assert "5 of 6 members" in "".join(capsys.readouterr())
    members = rows(tmp_path / "out/members.csv")
    assert [row["cause"] for row in members] == [""] * 5 + ["blow_up"]
    assert float(members[0]["final/y"]) == pytest.approx(0.1 / 1.2)
    assert pictures(tmp_path) == {"map", "finals", "bundle", "verdicts"}
    assert "Members that missed" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert neural_ivp.load("out/solution.pt")[5].cause == "blow_up"


def test_recorded_events_draw_a_section(tmp_path):
    edits = ["+system.vary={y: [0, 0.1, 0.2]}", "+system.events={cut: {when: 'x > 0'}}"]
    assert (
        run(["system=henon", "system.time=[0,90]", *edits, "verdict=local", "hydra.run.dir=out"])
        == 0
    )
    events = rows(tmp_path / "out/events.csv")
    assert {row["member"] for row in events} == {"0", "1", "2"}
    assert max(abs(float(row["x"])) for row in events) < 1e-10
    assert "poincare" in pictures(tmp_path)


def test_a_strobe_draws_a_bifurcation_diagram(tmp_path):
    strobed = {"events": {"strobe": {"at": "linspace(0.05, 2, 40)"}}}
    assert solve(tmp_path, RICCATI | strobed | {"vary": {"a": "linspace(-2, -1, 30)"}}) == 0
    assert "bifurcation" in pictures(tmp_path)


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("ending", ["signal", "crash", "torn"])
def test_resuming_solves_no_finished_block_again(ending, tmp_path, monkeypatch):
    sizes, solve_block = [], stepper.solve_block

    def counted(family, *rest):
        sizes.append(len(family))
        if len(sizes) == 3 and ending == "signal":
            signal.raise_signal(signal.SIGTERM)
        elif len(sizes) == 3:
            raise MemoryError
        return solve_block(family, *rest)

    monkeypatch.setitem(stepper._MEMBERS, "cpu", 50)
    assert run([*SWINGS, "hydra.run.dir=unbroken"]) == 0
    monkeypatch.setattr(stepper, "solve_block", counted)
    if ending == "signal":
        assert run([*SWINGS, "hydra.run.dir=out"]) == 143
    else:
        with pytest.raises(MemoryError):
            run([*SWINGS, "hydra.run.dir=out"])
    if ending == "torn":
        journal = tmp_path / "out" / folder.JOURNAL
        journal.write_bytes(journal.read_bytes()[:-9])
    assert run(["resume=out"]) == 0
    assert len(sizes) == (6 if ending == "torn" else 5)
    assert rows(tmp_path / "out/members.csv") == rows(tmp_path / "unbroken/members.csv")


@pytest.mark.usefixtures("no_figures")
def test_two_ranks_give_the_members_of_one(tmp_path):
    assert run([*SWINGS, "hydra.run.dir=one"]) == 0
    assert run([*SWINGS, "hydra.run.dir=two", "trainer=ddp", "trainer.accelerator=cpu"]) == 0
    assert rows(tmp_path / "two/members.csv") == rows(tmp_path / "one/members.csv")
    epochs = [
        json.loads((tmp_path / n / "result.json").read_text())["epochs"] for n in ("one", "two")
    ]
    assert epochs == [2, 1]


@pytest.mark.usefixtures("no_figures")
def test_wandb_follows_the_members(tmp_path, monkeypatch):
    monkeypatch.setenv("WANDB_MODE", "offline")
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    monkeypatch.setenv("WANDB_CONFIG_DIR", str(tmp_path / "config"))
    assert run([*SWINGS, "logger=wandb", "hydra.run.dir=out"]) == 0
    (log,) = tmp_path.glob("out/wandb/offline-run-*/*.wandb")
    items = [item for record in wandb_log.records(log) for item in record.history.item]
    solved = [i.value_json for i in items if "members" in (i.key, *i.nested_key)]
    np.testing.assert_equal(list(map(float, solved)), [100, 200])


@pytest.mark.usefixtures("no_figures")
def test_a_multirun_of_batches_compares_settings(tmp_path):
    assert run(["-m", *SWINGS, "tolerance=1e-4,1e-8", "hydra.sweep.dir=out"]) == 0
    assert [row["status"] for row in rows(tmp_path / "out/summary.csv")] == ["converged"] * 2
