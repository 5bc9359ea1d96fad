import pytest

from neural_ivp import api
from neural_ivp.pipeline import execute


@pytest.fixture(scope="session")
def solved():
    return lambda problem, callbacks=(), **options: execute(
        *api.prepare(problem, options), callbacks
    )


@pytest.fixture(scope="session")
def oscillator(solved):
    """q = cos t, whose action on [0, T] is −sin(2T)/4."""
    problem = {"lagrangian": "(q'^2 - q^2)/2", "initial": {"q": 1, "q'": 0}, "time": [0, 7]}
    return solved(problem)


@pytest.fixture(scope="session")
def blow_up(solved):
    return solved({"equations": ["y' = y^2"], "initial": {"y": 1}, "time": [0, 2]}, epochs=70)


@pytest.fixture(scope="session")
def ensemble(solved):
    options = {"network": "linear", "optimiser": {"name": "sgd", "lr": 0.01}}
    return solved("free_particle", ensemble=20, epochs=5, reference="none", **options)


@pytest.fixture(autouse=True)
def no_wandb_service(monkeypatch, tmp_path):
    """No test may reach W&B's servers, or see the login of whoever runs it."""
    for name in ("WANDB_API_KEY", "WANDB_IDENTITY_TOKEN_FILE", "WANDB_BASE_URL"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("WANDB_MODE", "offline")
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    monkeypatch.setenv("WANDB_CONFIG_DIR", str(tmp_path / "wandb-config"))
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))


@pytest.fixture(scope="session")
def ball(solved):
    """Dropped from y = 1 with g = 2, it lands at t = 1, 2 and 2.5, and is stopped at 2.6."""
    problem = {
        "equations": ["y'' = -2"],
        "initial": {"y": 1, "y'": 0},
        "time": [0, 9],
        "events": {"bounce": {"when": "y < 0", "set": {"y'": "-y'/2"}}},
        "stop": "t > 2.6",
    }
    return solved(problem)
