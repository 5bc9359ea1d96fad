"""Unfinished runs in each released format, which every later release must take up."""

import shutil
from pathlib import Path

import pytest
from running.support import result, starts

from neural_ivp.runs.job import resume_job, run_job


@pytest.mark.parametrize(("name", "status"), [("adam-1", 3), ("gauss_newton-1", 0)])
def test_stored_run_goes_on_from_its_checkpoint(name, status, tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "stored" / name, tmp_path / name)
    assert run_job(resume_job(folder)) == status
    assert starts(folder) == [3]
    assert result(folder)["epochs"] > 3
