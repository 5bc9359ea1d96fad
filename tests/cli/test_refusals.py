"""Bad input gets one line and status 2, and leaves nothing behind."""

import errno
import shlex
from pathlib import Path

import pytest

from neural_ivp import InputError
from neural_ivp.cli import run
from neural_ivp.runs import job


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("widht=3", "Did you mean width?"),
        ("widht=null", "no such setting"),
        ("system=hennon", "Did you mean henon?"),
        ("activation.name=gleu", "Did you mean gelu?"),
        ("optimiser=3", "no such optimiser"),
        ("~optimiser", "no such optimiser"),
        ("optimiser.lr=0.1", "gauss_newton has no such setting"),
        ("system=van_der_pol system.parameters.mew=1", "has no mew"),
        ("system.initial.z=1", "has no z"),
        ("system.tiem=[0,1]", "Did you mean time?"),
        ("system.time=[0,", "can't read the override"),
        ("N_T=32,64", "Add -m"),
        ("seed=${widht}", "'widht' not found"),
        ("seed=${spacing}", "expected a whole number"),
        ("hydra.run.dir=out/${widht}", "'widht' not found"),
        ("+extra=1", "no such setting"),
        ("hydra.job.chdri=true", "hydra.job.chdir"),
        ("hydra.job.chdir=maybe", "maybe"),
        ("--config-dir absent", "is not a folder"),
        ("--config-name absent", "no such file in conf/"),
        ("hydra.searchpath=here", "must be a list"),
        ("--resolve", "goes with --cfg"),
        ("--cfg jobs", "invalid choice"),
        ("--cfg job widht=3", "Did you mean width?"),
        ("--cfg job -p absent", "nothing under this key"),
        ("--cfg --info", "only one"),
        ("-sc install=csh", "bash"),
        ("width=4096 depth=64", "Use a smaller width or depth"),
        ("optimiser=adam width=4096 ensemble=10000 N_T=1000000", "GB of memory"),
        ("N_T=0", "from 1 to 4,096"),
        ("N_T=0 optimiser=adam", "from 1 to 1,000,000"),
        ("depth=-1", "from 1 to 64"),
        ("time=[0,5]", "system.time=[0,20]"),
        ("epochs=5 trainer.max_epochs=6", "Give only one"),
        ("trainer.max_epoch=6", "Did you mean trainer.max_epochs?"),
        ("trainer.devices=[1]", "Add trainer=gpu"),
        ("trainer=gpu trainer.devices=[1,1]", "each once"),
        ("optimiser._target_=torch.optim.AdamW", "Add optimiser=adam"),
        ("callbacks.stop.patience=3", "callbacks.stop._target_"),
        ("callbacks._target_=a.B", "needs a name"),
        ("logger=wandb logger.tag=a", "Did you mean logger.tags?"),
        ("samples=[1,99]", "outside the interval"),
        ("samples=many", "a list of times"),
        ("samples.lg=5", "Did you mean samples.log?"),
        ("verdict=local optimiser=adam", "needs windows"),
        ("problem=absent.yaml", "no such file"),
        ("problem=", "the path is empty"),
        ("problem=a.yaml system=henon", "takes the place of system"),
        ("problem=a.yaml system.lagrangian=x", "change it in"),
        ("mine.yaml", "problem=mine.yaml"),
        ("width = 3", "key=value"),
        ("--multrun", "Did you mean --multirun?"),
        ("sweeps=henon", "Add -m"),
        ("cluster=slurm", "Add -m"),
        ("hydra.verbose=true", "a run has only"),
        ("resume=absent", "not a folder"),
        ("resume=. epochs=5", "Give resume=DIR alone"),
        ("-m resume=.", "Give resume=DIR alone"),
        ("-m width=32,0", "width=0"),
        ("-m activation=gelu,gleu", "Did you mean gelu?"),
        ("-m optimiser=adam,gauss_newton optimiser.lr=0.1", "gauss_newton has no such setting"),
        ("-m seed=range(0,1000) width=range(1,1000)", "10,000 jobs"),
        ("-m seed=range(3,3)", "expected from 1"),
        ("-m seed=range(0,3,0)", "seed=range(0,3,0)"),
        ("-m activation.rho=interval(1,2)", "hydra/sweeper=optuna"),
        ("-m seed=0,1 hydra.run.dir=a", "hydra.sweep.dir"),
        ("-m seed=0,1 hydra.sweeper.n_trials=3", "sweeps=NAME"),
        ("-m sweeps=pendulm", "Did you mean pendulum?"),
        ("-m sweeps=pendulum,henon", "Give one value"),
        ("-m sweeps=pendulum hydra.sweeper.n_trials=0", "n_trials=0"),
        ("-m sweeps=pendulum +hydra.sweeper.trials=3", "n_trials?"),
        ("-m sweeps=pendulum activation.rho=interval(-1,1)", "above 0"),
        ("-m sweeps=pendulum activation.rho=tag(log,interval(0,1))", "log"),
        ("-m sweeps=pendulum optimiser=gauss_newton", "gauss_newton has no such setting"),
        ("-m hydra/sweeper=optuna", "nothing to search"),
        ("-m cluster.jobs=2", "choose a cluster first"),
        ("-m cluster=local cluster.partition=a", "no such setting"),
        ("-m cluster=local cluster.jobs=0", "cluster.jobs=0"),
        ("-m cluster=slurm cluster.partiton=a", "Did you mean cluster.partition?"),
        ("-m cluster=slurm cluster.timeout_min=1", "leaves no time"),
        ("-m cluster=slurm 'cluster.partition=a\ntouch b'", "one line of text"),
        ("-m cluster=slurm 'cluster.additional_parameters.a\nb=1'", "sbatch option"),
        ("-m cluster=slurm hydra.sweep.dir=100%j", "can't log to a path"),
    ],
)
def test_bad_input_is_refused_before_any_folder_is_made(arguments, said, capsys):
    assert run(shlex.split(arguments)) == 2
    error = capsys.readouterr().err
    assert said in error
    assert len(error) < 400
    assert not list(Path().iterdir())


def test_folder_that_cannot_be_made_is_named(jobs, capsys):
    Path("file").touch()
    assert run(["hydra.run.dir=file/run"]) == 2
    assert "can't write in" in capsys.readouterr().err
    assert not jobs


def test_input_that_only_the_job_can_refuse_leaves_no_folder(monkeypatch):
    def refuse(_):
        raise InputError("there is no GPU")

    monkeypatch.setattr(job, "run_job", refuse)
    assert run([]) == run(["hydra.run.dir=a/b"]) == 2
    assert not list(Path().iterdir())


def test_full_disk_is_one_line_and_status_1(monkeypatch, capsys):
    def fill(_):
        raise OSError(errno.ENOSPC, "No space left on device", "last.ckpt")

    monkeypatch.setattr(job, "run_job", fill)
    assert run([]) == 1
    assert "can't write last.ckpt: No space left on device. Free" in capsys.readouterr().err
