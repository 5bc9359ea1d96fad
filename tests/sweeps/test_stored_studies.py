"""A search in each released format, which every later release must take up."""

import shutil
from pathlib import Path

from sweeps.support import summary

from neural_ivp.cli import run

STORED = Path(__file__).parent / "stored"
COMMAND = "-m hydra/sweeper=optuna system=pendulum samples=3 activation.rho=interval(0.8,1.6)"


def test_stored_search_goes_on_with_its_trials_kept(training):
    shutil.copytree(STORED / "search-1", "out")
    more = ["activation=sechlu,gelu", "hydra.sweeper.n_trials=3", "hydra.sweep.dir=out"]
    assert run([*COMMAND.split(), *more]) == 0
    assert [job.folder.name for job in training.jobs] == ["2"]
    kept = [(row["job"], row["activation"], row["status"]) for row in summary("out")[:2]]
    assert kept == [("0", "sechlu", "converged"), ("1", "gelu", "converged")]
