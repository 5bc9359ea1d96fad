import os
import shutil
from pathlib import Path

import pytest

from neural_ivp.sweeping import page, slurm


@pytest.fixture
def login_node(monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda program: program)


SBATCH = """#!/bin/sh
count=$(ls submitted | grep -c 'sh$')
cp "$1" submitted/$count.sh
env > submitted/$count.env
echo Submitted batch job $((100 + count))
"""


class PretendSlurm:
    """Takes jobs, and runs none. Each look at its queue finds it empty, and takes a second."""

    def __init__(self):
        self.now = 0.0
        self.each_second = lambda: None

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += 1
        self.each_second()

    def scripts(self):
        return [path.read_text() for path in sorted(Path("submitted").glob("*.sh"))]

    def environment(self):
        lines = Path("submitted/0.env").read_text().splitlines()
        return dict(line.partition("=")[::2] for line in lines)


@pytest.fixture
def pretend_slurm(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("bin", "submitted"):
        Path(folder).mkdir()
    for program in ("sbatch", "srun", "squeue", "scancel"):
        Path("bin", program).write_text(SBATCH if program == "sbatch" else "#!/bin/sh\n")
        Path("bin", program).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    monkeypatch.setattr(slurm, "time", pretend := PretendSlurm())
    monkeypatch.setattr(page, "write_page", lambda *_: None)
    return pretend
