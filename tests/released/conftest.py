import shutil
from pathlib import Path

import pytest
from sweeps.support import InProcess

from neural_ivp.reporting import folder
from neural_ivp.sweeping import grid, page


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """Work in a copy of what release 0.1.0 stored, and draw no figures."""
    copy = shutil.copytree(Path(__file__).parent / "0.1.0", tmp_path / "stored")
    monkeypatch.chdir(copy)
    monkeypatch.setattr(folder, "draw_figures", lambda run: ([], []))
    monkeypatch.setattr(page, "write_page", lambda *_: None)
    monkeypatch.setattr(grid, "make_launcher", InProcess)
    return copy
