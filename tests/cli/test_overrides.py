"""What the arguments of a single run turn into."""

from pathlib import Path

import pytest
import yaml

import neural_ivp
from neural_ivp.cli import run
from neural_ivp.config.compose import groups
from neural_ivp.runs.job import check

SPRING = "equations: [θ'' = -k*θ]\nparameters: {k: 4}\ninitial: {θ: 1, θ': 0}\ntime: [0, 1]\n"
AWKWARD = ["my file", "é,ü", "it's", 'say "a"', "${HOME}", "a=b [1] (2)", "back\\slash", "2024"]


@pytest.mark.parametrize(
    ("group", "option"),
    [
        (group, option)
        for group in ("system", "activation", "optimiser", "network", "grid", "trainer", "logger")
        for option in groups()[group]
    ],
)
def test_every_option_composes_to_valid_settings(group, option, jobs):
    needs = ["optimiser=adam"] if (group, option) == ("trainer", "ddp") else []
    assert run([f"{group}={option}", *needs]) == 0
    check(jobs[0])


def test_job_is_named_after_its_system(jobs):
    run(["system=pendulum", "N_T=300", "system.initial.phi=sqrt(2)", "system.time=[0,20]"])
    problem, settings = check(jobs[0])
    assert (problem.name, problem.time, settings.N_T) == ("pendulum", (0, 20), 300)
    assert problem.document["initial"]["phi"] == "sqrt(2)"


def test_optional_keys_need_no_plus(jobs):
    edits = ["system.initial_time=1", "system.scales.tau=2", "cost.alpha.x=3"]
    assert run([*edits, "optimiser=adam", "optimiser.per_coordinate.x.lr=0.5"]) == 0
    problem, settings = check(jobs[0])
    assert problem.initial_time == 1
    assert problem.document["scales"]["tau"] == 2
    assert settings.cost.alpha == {"x": 3}
    assert settings.optimiser.per_coordinate["x"].lr == 0.5


def test_plus_adds_a_name_and_tilde_removes_a_key(jobs):
    run(["+system.parameters.k=2", "system.initial.x=k", "~system.scales"])
    document = check(jobs[0])[0].document
    assert document["parameters"] == {"k": 2}
    assert "scales" not in document


def test_system_keys_edit_a_problem_file(jobs):
    Path("spring.yaml").write_text(SPRING)
    run(
        ["problem=spring.yaml", "system.time=[0,5]", "system.initial.θ'=3", "system.parameters.k=9"]
    )
    problem, _ = check(jobs[0])
    assert problem.time == (0, 5)
    assert problem.document["parameters"] == {"k": 9}
    assert problem.document["initial"]["θ'"] == 3


@pytest.mark.parametrize("name", AWKWARD)
def test_paths_are_taken_as_typed(name, jobs):
    Path(f"{name}.yaml").write_text(SPRING)
    assert run([f"problem={name}.yaml", f"hydra.run.dir={name}"]) == 0
    assert jobs[0].folder == Path.cwd() / name
    assert check(jobs[0])[0].coordinates == ("θ",)


def test_path_in_hydras_own_quotes_loses_them(jobs):
    run(["hydra.run.dir='a b'"])
    assert jobs[0].folder == Path.cwd() / "a b"


def test_escaped_text_is_not_interpolated(jobs):
    run(["logger=wandb", r"logger.project=\${oc.env:HOME}"])
    assert check(jobs[0])[1].logger.project == "${oc.env:HOME}"


def test_runs_in_the_same_second_get_their_own_folders(jobs):
    for _ in range(5):
        run([])
    assert len({job.folder for job in jobs}) == 5


def test_cfg_prints_the_settings_and_runs_nothing(jobs, capsys):
    assert run(["--cfg", "job", "width=7"]) == 0
    assert yaml.safe_load(capsys.readouterr().out)["width"] == 7
    assert not jobs


@pytest.mark.parametrize("key", ["sweeps", "cluster", "resume"])
def test_solve_refuses_the_commands_own_settings(key):
    with pytest.raises(neural_ivp.InputError, match="only the command line"):
        neural_ivp.solve("henon", **{key: "local"})
