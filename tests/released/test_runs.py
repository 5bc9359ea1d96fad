"""A run that release 0.1.0 left unfinished goes on to the answer of its unbroken run."""

import json
from pathlib import Path

import numpy as np
import pytest
from sweeps.support import result, starts

import neural_ivp
from neural_ivp.cli import run

NAMES = sorted(path.stem for path in (Path(__file__).parent / "0.1.0" / "runs").glob("*.json"))


def finish(name, how):
    folder, unbroken = f"runs/{name}", json.loads(Path(f"runs/{name}.json").read_text())
    repeated = [*unbroken["command"].split(), f"hydra.run.dir={folder}"]
    run([f"resume={folder}"] if how == "resume" else repeated)
    assert starts(folder) == [0, unbroken["stopped"]]
    ending, expected = result(folder), unbroken["result"]
    assert ending["status"] == expected["status"]
    if expected["status"] == "converged":  # by gauss_newton, whose steps may have changed
        tolerance = 1e-5 if expected["fitted"] else expected["tolerance"]
    else:  # the same steps, most of them in float32
        tolerance = 1e-4
        assert ending["epochs"] == expected["epochs"]
    positions = neural_ivp.load(f"{folder}/solution.pt")(unbroken["t"])
    np.testing.assert_allclose(positions, unbroken["positions"], rtol=0, atol=tolerance)
    if expected["fitted"]:
        assert ending["fitted"] == pytest.approx(expected["fitted"], rel=tolerance)


@pytest.mark.parametrize("how", ["resume", "repeat"])
@pytest.mark.parametrize("name", NAMES)
def test_unfinished_run_goes_on(name, how, stored):
    finish(name, how)
