import pytest

from neural_ivp.api import prepare
from neural_ivp.pipeline import execute


@pytest.fixture(scope="session")
def train():
    """`solve`, but it returns the whole run, with its metrics and networks."""

    def run(problem, callbacks=(), **options):
        return execute(*prepare(problem, {"reference": "none"} | options), callbacks)

    return run
