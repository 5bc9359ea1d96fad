"""The README's and the manual's commands and snippets run, and their links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from neural_ivp.cli import run

ROOT = Path(__file__).parents[1]
PAGES = {
    path: path.read_text(encoding="utf-8")
    for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
}
# These take minutes, need hardware or follow another command. Other tests cover each kind.
SLOW = re.compile(r"optimiser=adam|cluster=|sweeps=|resume=|logger=|check=|experiment=")


def blocks(text, languages):
    return re.findall(rf"^```(?:{languages})\n(.*?)^```", text, flags=re.MULTILINE | re.DOTALL)


COMMANDS = sorted(
    {
        arguments
        for text in PAGES.values()
        for block in blocks(text, "console|sh|bash")
        for arguments in re.findall(r"^(?:\$ )?python train\.py (.*)", block, flags=re.MULTILINE)
        if not SLOW.search(arguments)
    }
)


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("arguments", COMMANDS)
def test_quick_command_converges_and_draws_its_figures(arguments, checkout, capsys):
    assert run(shlex.split(arguments, comments=True)) == 0
    assert "couldn't be drawn" not in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    "page", [path for path in PAGES if blocks(PAGES[path], "python")], ids=lambda path: path.name
)
def test_python_snippets_run(page, checkout):
    names = {}
    for block in blocks(PAGES[page], "python"):
        exec(compile(block, page.name, "exec"), names)
    assert "neural_ivp" in names


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = (page.parent / target).resolve() if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readmes_problem_is_the_example_file():
    (problem,) = blocks(PAGES[ROOT / "README.md"], "yaml")
    assert problem == (ROOT / "examples" / "swing.yaml").read_text(encoding="utf-8")
