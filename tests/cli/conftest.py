import pytest

from neural_ivp.runs import job


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def jobs(monkeypatch):
    """The jobs that the command would have run."""
    started = []
    monkeypatch.setattr(job, "run_job", lambda given: started.append(given) or 0)
    return started
