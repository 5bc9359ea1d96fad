"""`make paper` and its presets."""

import pytest

from neural_ivp.config.compose import groups
from paper.__main__ import main
from paper.presets import prepare
from paper.runs import RUNS, is_done


@pytest.mark.parametrize("name", sorted(set(groups()["experiment"]) - {"poincare"}))
def test_preset_composes_with_the_papers_optimiser(name):
    _, settings = prepare([f"experiment={name}"])
    linear = name in ("free_particle", "gravity", "harmonic")
    assert (settings.optimiser.name, settings.depth) == (("sgd", 0) if linear else ("adam", 2))


def test_quick_mode_makes_every_figure_and_knows_which_runs_are_done(tmp_path, capsys):
    main(["--quick", "--jobs=1", f"--folder={tmp_path}"])
    assert f"{len(RUNS)} of {len(RUNS)} runs to do" in capsys.readouterr().out
    page = (tmp_path / "index.html").read_text("utf-8")
    assert page.count("data:image/png") == len(list(tmp_path.glob("*.png"))) == 13
    assert "Quick mode" in page

    saved = tmp_path / "runs" / "gravity.npz"
    assert is_done([*RUNS["gravity"], "epochs=5"], saved)
    assert not is_done(RUNS["gravity"], saved)
