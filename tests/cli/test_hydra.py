"""Hydra's flags, search path, interpolation and completion do what Hydra's manual says."""

import shutil
import subprocess
import sys
from datetime import datetime
from importlib import metadata
from pathlib import Path

import pytest
import yaml

import neural_ivp
from neural_ivp.cli import run
from neural_ivp.reporting import folder
from neural_ivp.runs import execution
from neural_ivp.runs.job import check
from neural_ivp.sweeping import grid

ROOT = Path(__file__).parents[2]
DECAY = "equations: [x' = -k*x]\nparameters: {k: 2}\ninitial: {x: 1}\ntime: [0, 1]\n"
GLOBAL = "# @package _global_\n"


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text, encoding="utf-8")


@pytest.fixture
def printed(capsys):
    def printed(*arguments):
        assert run(arguments) == 0
        return capsys.readouterr().out

    return printed


@pytest.fixture
def started(jobs):
    """The problem and the settings of the run that some arguments start."""

    def started(*arguments):
        assert run(arguments) == 0
        return check(jobs[-1])

    return started


def test_version_is_the_packages(printed):
    assert printed("--version") == f"neural-ivp {metadata.version('neural-ivp')}\n"


def test_cfg_shows_the_job_hydra_or_both(printed):
    job, hydra, both = (
        yaml.safe_load(printed("-c", k, "width=7")) for k in ("job", "hydra", "all")
    )
    assert (job["width"], list(hydra)) == (7, ["hydra"])
    assert both.keys() == job.keys() | {"hydra"}
    assert hydra["hydra"]["overrides"]["task"] == ["width=7"]
    assert yaml.safe_load(printed("--cfg", "width=7")) == job


@pytest.mark.parametrize(
    ("launcher", "key"), [("submitit_slurm", "partition"), ("joblib", "n_jobs")]
)
def test_package_shows_a_launchers_settings(launcher, key, printed):
    chosen = f"hydra/launcher={launcher}", f"hydra.launcher.{key}=3"
    text = printed(*chosen, "--cfg", "hydra", "-p", "hydra.launcher")
    assert text.startswith("# @package hydra.launcher\n")
    assert str(yaml.safe_load(text)[key]) == "3"


def test_cfg_resolves_only_when_asked(printed):
    arguments = "--cfg", "job", "seed=${width}", "width=7"
    assert yaml.safe_load(printed(*arguments))["seed"] == "${width}"
    assert yaml.safe_load(printed(*arguments, "--resolve"))["seed"] == 7


def test_printed_config_runs_again_by_its_name(printed, started):
    arguments = "system=pendulum", "optimiser=adam", "width=7"
    write("saved/again.yaml", printed("--cfg", "job", *arguments))
    (problem, settings), (same, again) = (
        started(*arguments),
        started("-cd", "saved", "-cn", "again"),
    )
    assert (problem.document, settings) == (same.document, again)


def test_info_lists_the_search_path_and_the_defaults():
    write("conf/experiment/mine.yaml", GLOBAL + "width: 7\n")
    command = [
        sys.executable,
        ROOT / "train.py",
        "experiment=mine",
        "system.initial.x'=0",
        "--info",
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    for part in (f"file://{Path.cwd() / 'conf'}", "experiment/mine", "width: 7", "Plugins"):
        assert part in done.stdout


@pytest.mark.parametrize(
    ("place", "arguments"),
    [
        ("conf", []),
        ("my configs", ["--config-dir", "my configs"]),
        ("first", ["--config-path=first"]),
        ("shared", ["hydra.searchpath=[file://shared]"]),
    ],
)
def test_users_own_system_and_experiment_are_found(place, arguments, started):
    write(f"{place}/system/decay.yaml", DECAY)
    write(f"{place}/experiment/mine.yaml", GLOBAL + "defaults:\n- override /system: decay\nN_T: 40")
    problem, settings = started(*arguments, "+experiment=mine", "system.parameters.k=3")
    assert (problem.name, problem.document["parameters"], settings.N_T) == ("decay", {"k": 3}, 40)


def test_primary_config_may_extend_ours_and_name_a_search_path(started):
    write("shared/system/decay.yaml", DECAY)
    write(
        "conf/mine.yaml",
        "defaults:\n- config\n- _self_\n- override optimiser: adam\nepochs: 9\n"
        "hydra:\n  searchpath: [file://shared]\n  run: {dir: 'runs/${epochs}'}\n",
    )
    problem, settings = started("--config-name", "mine", "system=decay")
    assert (problem.name, settings.optimiser.name, settings.epochs) == ("decay", "adam", 9)
    assert Path("runs/9").is_dir()


def test_optimiser_logger_and_callbacks_need_only_their_own_keys(started):
    write("conf/optimiser/mine.yaml", "_target_: torch.optim.AdamW\nweight_decay: 1e-4\n")
    write("conf/logger/mine.yaml", "_target_: a.Logger\nsave_dir: ${hydra:runtime.output_dir}/a\n")
    write("conf/callbacks/one.yaml", "first: {_target_: a.First, patience: '${epochs}'}\n")
    write("conf/callbacks/two.yaml", "second: {_target_: a.Second}\n")
    _, settings = started("optimiser=mine", "logger=mine", "callbacks=[one,two]", "hydra.run.dir=r")
    assert (settings.optimiser.target, settings.optimiser.lr) == ("torch.optim.AdamW", 3e-3)
    assert settings.optimiser.arguments == {"weight_decay": 1e-4}
    assert settings.loggers == ({"_target_": "a.Logger", "save_dir": f"{Path.cwd()}/r/a"},)
    assert settings.callbacks == {
        "first": {"_target_": "a.First", "patience": 20000},
        "second": {"_target_": "a.Second"},
    }


def test_experiment_may_name_a_problem_file_and_edit_it(started):
    write("decay.yaml", DECAY)
    write("conf/experiment/mine.yaml", GLOBAL + "problem: decay.yaml\nsystem: {time: [0, 4]}\n")
    problem, _ = started("experiment=mine")
    assert (problem.coordinates, problem.time) == (("x",), (0, 4))


@pytest.mark.parametrize("force", ["force.csv", "{file: force.csv}"])
def test_a_config_finds_tables_beside_it_unless_the_working_directory_has_them(force, started):
    write("conf/system/driven.yaml", DECAY.replace("k*x", "F(t)") + f"inputs:\n  F: {force}\n")
    write("conf/system/force.csv", "t,F\n0,1\n1,3\n")
    write("conf/experiment/mine.yaml", GLOBAL + "system: {data: lab/run.csv}\n")
    write("conf/experiment/lab/run.csv", "t,x\n0,1\n1,-1\n")
    problem, _ = started("system=driven", "experiment=mine")
    assert problem.document["inputs"]["F"]["value"] == [1, 3]
    assert problem.data.values.tolist() == [[1, -1]]
    assert neural_ivp.solve("driven")(1.0).item() == pytest.approx(-1)
    write("force.csv", "t,F\n0,5\n1,5\n")
    assert neural_ivp.solve("driven")(1.0).item() == pytest.approx(-4)


def test_an_experiment_finds_a_problem_file_beside_it(started):
    write("conf/experiment/problems/decay.yaml", DECAY)
    write("conf/experiment/mine.yaml", GLOBAL + "problem: problems/decay.yaml\n")
    assert started("experiment=mine")[0].coordinates == ("x",)


def test_solve_finds_the_users_own_configs():
    write("conf/system/decay.yaml", DECAY)
    write("conf/grid/coarse.yaml", GLOBAL + "N_T: 48\n")
    solution = neural_ivp.solve("decay", grid="coarse")
    assert solution(1.0).item() == pytest.approx(0.1353352832366127, rel=1e-8)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (GLOBAL + "widht: 7\n", "Did you mean width?"),
        (GLOBAL + "T: ???\n", "Add T=VALUE"),
        (GLOBAL + "seed: ${seed}\n", "can't interpolate"),
        (GLOBAL + "cost:\n\talpha: 2\n", "no tabs"),
        (GLOBAL + "defaults:\n- override /system: hennon\n", "hennon"),
        ("width: 7\n", "@package _global_"),
    ],
)
def test_mistake_in_a_users_file_is_one_line(text, said, capsys):
    write("conf/experiment/mine.yaml", text)
    assert run(["experiment=mine"]) == 2
    error = capsys.readouterr().err
    assert said in error
    assert error.count("\n") == 1


def test_another_projects_conf_changes_nothing_and_a_hidden_file_is_named(started, capsys):
    write("conf/config.yaml", "model: resnet\n")
    write("conf/system/pendulum.yaml", DECAY)
    assert started("system=pendulum")[0].coordinates == ("phi",)
    assert "pendulum.yaml is not used" in capsys.readouterr().err


def test_interpolation_reads_settings_the_environment_and_keys_of_ones_own(started, monkeypatch):
    monkeypatch.setenv("PROJECT", "${not} ours")
    problem, settings = started(
        "+T=4", "system.time=[0,${T}]", "seed=${width}", "width=9",
        "logger=wandb", "logger.project=${oc.env:PROJECT}",
    )  # fmt: skip
    assert (problem.time, settings.seed, settings.logger.project) == ((0, 4), 9, "${not} ours")


def test_run_dir_takes_hydras_usual_patterns(jobs):
    pattern = (
        "${now:%Y}/${hydra.job.name}/${hydra:runtime.choices.system}/${hydra.job.override_dirname}"
    )
    assert run([f"hydra.run.dir={pattern}", "hydra.job.name=a", "width=8", "seed=1"]) == 0
    assert jobs[0].folder == Path.cwd() / f"{datetime.now():%Y}/a/henon/seed=1,width=8"


@pytest.mark.parametrize("chdir", [True, False])
def test_chdir_runs_the_job_in_its_folder_and_relative_paths_still_work(chdir, monkeypatch):
    write("decay.yaml", DECAY)
    seen, here = [], Path.cwd()
    monkeypatch.setattr(execution.Execution, "run", lambda self: seen.append(Path.cwd()) or 0)
    assert run(["problem=decay.yaml", f"hydra.job.chdir={chdir}", "hydra.run.dir=out"]) == 0
    assert (seen, Path.cwd()) == ([here / "out" if chdir else here], here)


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("neural-ivp acti", "activation. activation="),
        ("neural-ivp system=de", "system=decay"),
        ("python train.py optimiser=adam optimiser.l", "optimiser.lr="),
        ("neural-ivp cost.alpha.x=2 -m seed=1,2 wid", "width="),
        ("neural-ivp --config-dir more grid=f", "grid=fine"),
        ("neural-ivp hydra/launcher=submitit_s", "hydra/launcher=submitit_slurm"),
        ("neural-ivp doc", ""),
    ],
)
def test_tab_completes_groups_options_and_keys(line, offered, printed, monkeypatch):
    write("conf/system/decay.yaml", DECAY)
    write("more/grid/fine.yaml", GLOBAL + "N_T: 512\n")
    monkeypatch.setenv("COMP_LINE", line)
    assert printed("-sc", "query=bash") == offered + "\n"


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_bash_completes_train_py():
    shutil.copy(ROOT / "train.py", ".")
    script = f"""
        PATH="{Path(sys.executable).parent}:$PATH"
        eval "$(python train.py -sc install=bash)"
        COMP_LINE="python train.py system=lor" COMP_CWORD=2 hydra_bash_completion
        echo "${{COMPREPLY[@]}}"
    """
    done = subprocess.run(["bash", "-c", script], capture_output=True, text=True, timeout=120)
    assert done.stdout == "system=lorenz\n"


def test_max_epochs_sets_epochs_and_wandb_takes_tags_and_a_name(started):
    _, settings = started(
        "trainer.max_epochs=5", "logger=wandb", "logger.tags=[a,b]", "logger.name=one"
    )
    assert (settings.epochs, settings.logger.tags, settings.logger.run_name) == (
        5,
        ("a", "b"),
        "one",
    )


def test_sweep_takes_formulas_and_the_users_own_activation(monkeypatch):
    monkeypatch.setattr(grid, "drive", lambda *_: None)
    monkeypatch.setattr(grid, "conclude", lambda *_: 0)
    write("conf/activation/mine.yaml", "cdf: tanh(u)^2\n")
    assert run(["-m", "activation=gelu,mine", "hydra.sweep.dir=a"]) == 0
    assert run(["-m", "activation.formula=u*tanh(u),max(u,0)^3", "hydra.sweep.dir=b"]) == 0
    first, second = (Path(name, ".multirun/identity.json").read_text() for name in "ab")
    assert "tanh(u)^2" in first
    assert '"u*tanh(u)"' in second
    assert '"max(u,0)^3"' in second


def test_example_configs_train_with_their_own_parts(monkeypatch):
    monkeypatch.setattr(folder, "draw_figures", lambda run: ([], []))
    shutil.copytree(ROOT / "examples" / "conf", "conf")
    short = "epochs=4", "callbacks.checkpoints.every_n_epochs=2", "hydra.run.dir=out"
    assert run(["experiment=duffing", *short, "hydra.job.chdir=true"]) == 3
    assert list(Path("out/checkpoints").glob("*.ckpt"))
    assert list(Path("out/csv").rglob("metrics.csv"))
