"""A multirun whose jobs Optuna chooses."""

import math
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from sweeps.support import result, summary

from neural_ivp.cli import run
from neural_ivp.config.compose import groups
from neural_ivp.config.overrides import Override
from neural_ivp.runs import job
from neural_ivp.sweeping.journal import open_study
from neural_ivp.sweeping.space import distribution

RHO = "activation.rho=tag(log,interval(0.01,100))"


class Killed(BaseException):
    """Ends a driver with no chance to record anything."""


def search(trials, *arguments, folder="out", prune=False):
    sweeper = [f"hydra.sweeper.n_trials={trials}", f"hydra.sweeper.prune={prune}"]
    return run(
        ["-m", "hydra/sweeper=optuna", RHO, f"hydra.sweep.dir={folder}", *sweeper, *arguments]
    )


def trials(folder="out"):
    return open_study(Path(folder, "journal.log").absolute()).trials


def outcomes(folder="out"):
    return [(trial.params, trial.state.name, trial.value) for trial in trials(folder)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a,b", CategoricalDistribution(["a", "b"])),
        ("range(16,97,16)", IntDistribution(16, 96, step=16)),
        ("interval(1,2)", FloatDistribution(1, 2)),
        ("int(interval(1,9))", IntDistribution(1, 9)),
        ("tag(log,interval(1e-4,1))", FloatDistribution(1e-4, 1, log=True)),
    ],
)
def test_hydras_ranges_become_optunas(text, expected):
    assert distribution(Override("key", text)) == expected


def test_objective_is_the_error_and_steers_the_trials_after_the_random_ones(training):
    search(12)
    rhos = [trial.params["activation.rho"] for trial in trials()]
    errors = [1e-9 + math.log(rho / 2) ** 2 for rho in rhos]
    assert [trial.value for trial in trials()] == pytest.approx(errors)
    training.before = lambda job: {"reference_error": job.config["activation"]["rho"]}
    search(12, folder="other")
    others = [trial.params["activation.rho"] for trial in trials("other")]
    assert [trial.value for trial in trials("other")] == others
    assert others[:10] == rhos[:10]
    assert others[10:] != rhos[10:]


def test_killed_search_goes_on_as_if_unbroken_and_the_seed_decides(training):
    def kill(job):
        if job.folder.name == "11":
            raise Killed

    search(13, folder="whole")
    training.before = kill
    with pytest.raises(Killed):
        search(13)
    assert outcomes()[-1][1] == "RUNNING"
    training.before = lambda job: None
    # A real death would free the trial's lock. Here the dead driver may linger as garbage.
    Path("out/.multirun/11.claim.lock").unlink()
    search(13)
    assert outcomes() == outcomes("whole")
    search(1, "hydra.sweeper.seed=1", folder="other")
    assert outcomes("other")[0] != outcomes()[0]


@pytest.mark.parametrize(
    "tear",
    [
        lambda last: last[:20],
        lambda last: last[:-1],
        lambda last: bytes(len(last)),
        lambda last: last[:20] + b"\n",
        lambda last: last[:20] + last + last[:30] + last,
    ],
    ids=["half", "no line break", "zeros", "half a line", "written over by release 0.1.0"],
)
def test_search_goes_on_past_a_torn_record(tear, training):
    search(3, folder="whole")
    search(2)
    *earlier, last = Path("out/journal.log").read_bytes().splitlines(keepends=True)
    Path("out/journal.log").write_bytes(b"".join(earlier) + tear(last))
    search(3)
    assert outcomes() == outcomes("whole")
    assert len(training.jobs) == 6


def test_running_search_outlives_a_trial_that_was_killed_as_it_reported(training):
    def tear(job):
        with Path("out/journal.log").open("ab") as journal:
            journal.write(b'{"op_code":7,"wor')

    training.before = tear
    search(2)
    assert [state for _, state, _ in outcomes()] == ["COMPLETE"] * 2


def test_journal_damaged_in_its_middle_is_refused_and_left_alone(training, capsys):
    search(2)
    lines = Path("out/journal.log").read_bytes().splitlines(keepends=True)
    Path("out/journal.log").write_bytes(damaged := b"".join([lines[0], b"?\n", *lines[2:]]))
    assert search(3) == 2
    assert "journal.log: this is damaged" in capsys.readouterr().err
    assert Path("out/journal.log").read_bytes() == damaged


def test_second_driver_shares_the_total_and_leaves_a_live_trial_alone(training):
    training.before = lambda job: search(5) and None if job.folder.name == "0" else None
    search(5)
    assert sorted(each.folder.name for each in training.jobs) == list("01234")
    assert [state for _, state, _ in outcomes()] == ["COMPLETE"] * 5
    assert len({params["activation.rho"] for params, _, _ in outcomes()}) == 5


def test_crashed_and_diverged_trials_are_recorded(training_and_page):
    def spoil(job):
        if job.folder.name == "0":
            raise MemoryError
        return {"error_estimate": math.nan} if job.folder.name == "1" else None

    training_and_page.before = spoil
    search(5, "activation=gelu,mish")
    assert [(s, v) for _, s, v in outcomes()[:2]] == [("FAIL", None), ("COMPLETE", math.inf)]
    assert [row["job"] for row in summary("out")[-2:]] == ["1", "0"]
    assert {"history.png", "importance.png"} <= {path.name for path in Path("out").iterdir()}


def test_values_that_clash_fail_their_trial_only(training):
    search(12, "optimiser=adam,gauss_newton", "precision=64,32")
    clash = {"optimiser": "gauss_newton", "precision": "32"}
    clashes = [clash.items() <= trial.params.items() for trial in trials()]
    assert any(clashes)
    assert [result(f"out/{n}")["status"] == "failed" for n in range(12)] == clashes


def test_trials_behind_the_median_are_pruned(training):
    search(10, prune=True)
    states = [trial.state.name for trial in trials()]
    assert states[:4] == ["COMPLETE"] * 4
    assert "PRUNED" in states
    assert [result(f"out/{n}")["status"] == "pruned" for n in range(10)] == [
        state == "PRUNED" for state in states
    ]


def test_pruner_works_from_another_process(training):
    def ask_elsewhere(job):
        if job.folder.name == "4":
            script = (
                "from pathlib import Path; from neural_ivp.sweeping.journal import Pruner; "
                "prune = Pruner(Path('out/journal.log').absolute(), 4, 100); "
                "print(prune(25, 1e6), prune(50, 1e6))"
            )
            answers.append(subprocess.check_output([sys.executable, "-c", script], text=True))

    answers, training.before = [], ask_elsewhere
    search(5, prune=True)
    assert answers == ["False True\n"]  # the first is within the warm-up


def test_other_space_in_the_same_folder_is_refused(training):
    search(1)
    assert search(2, "width=32,64") == 2


@pytest.mark.parametrize("name", groups()["sweeps"])
def test_shipped_sweep_ends_with_a_command_that_repeats_its_best(
    name, training, monkeypatch, capsys
):
    run(["-m", f"sweeps={name}", "hydra.sweeper.n_trials=2", "hydra.sweep.dir=out", "depth=2"])
    assert {"activation", "activation.rho", "width"} <= trials()[0].params.keys()
    assert "depth" not in trials()[0].params
    (line,) = (line for line in capsys.readouterr().out.splitlines() if line.startswith("Best: "))
    again = []
    monkeypatch.setattr(job, "run_job", lambda given: again.append(given.config) or 0)
    assert run(shlex.split(line)[2:]) == 0
    assert again == [training.jobs[int(summary("out")[0]["job"])].config]
