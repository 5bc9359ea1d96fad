"""The README and the manual work as written, and their links lead somewhere.

A page's blocks are followed in order, in one folder, as a reader would follow them:

- YAML that starts with `# NAME.yaml` is saved under that name, or must equal the example of that
  name. Any other problem is solved.
- Python runs in one namespace.
- A `neural-ivp` line runs, and must print the lines shown below it. There a number stands for any
  number, and `…` for any text.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest
import yaml
from matplotlib import pyplot

import neural_ivp
from neural_ivp.cli import run

ROOT = Path(__file__).parents[1]
PAGES = {
    path: path.read_text(encoding="utf-8")
    for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
}
BLOCK = re.compile(r"^```(python|yaml|console|sh|bash)\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"(?:\$ )?(?:neural-ivp|python train\.py) (.*)")
NUMBER = r"\d+(?:[.,]\d+)*(?:e[-+]?\d+)?"

# These take minutes or start a service, so only their settings are checked.
SLOW = re.compile(r"optimiser=adam|logger=wandb|experiment=")
# These need hardware, workers or an interrupted run. Other tests cover each kind.
NOT_HERE = re.compile(r"trainer=gpu|cluster=|resume=|-m logger=")
WITH_FIGURES = ("tutorial.md",)  # drawing takes longer than solving


def follow_yaml(text):
    document = yaml.safe_load(text)
    if named := re.match(r"# (\S+\.yaml)\n", text):
        path = Path(named[1])
        if path.parts[0] == "examples":
            assert document == yaml.safe_load(path.read_text(encoding="utf-8"))
        else:
            path.parent.mkdir(exist_ok=True)
            path.write_text(text, encoding="utf-8")
    elif "time" in document:
        solution = neural_ivp.solve(document, reference="none")
        assert solution.status == "converged", solution.message


def follow_commands(text, capsys):
    """In a console block, what follows a `$` line is its output."""
    for entry in re.split(r"\n(?=\$ )" if text.startswith("$ ") else r"\n", text.strip()):
        line, *shown = entry.splitlines()
        if (command := COMMAND.match(line)) and not NOT_HERE.search(line):
            arguments = shlex.split(command[1], comments=True)
            if SLOW.search(line):
                assert run([*arguments, "--cfg", "job"]) == 0, line
            else:
                capsys.readouterr()
                status = run(arguments)
                printed = "".join(capsys.readouterr())
                assert status == (3 if "Not converged" in entry else 0), f"{line}\n{printed}"
                assert "couldn't be drawn" not in printed
                for expected in shown:
                    assert re.search(pattern(expected), printed), f"{expected}\n{printed}"


def pattern(shown):
    shown = shown.replace("/home/you/neural-ivp", "…")
    parts = [NUMBER.join(map(re.escape, re.split(NUMBER, part))) for part in shown.split("…")]
    return ".*".join(parts)


@pytest.mark.parametrize(
    "page", [path for path in PAGES if BLOCK.search(PAGES[path])], ids=lambda path: path.name
)
def test_page_works_as_written(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    if page.name not in WITH_FIGURES:
        monkeypatch.setattr("neural_ivp.reporting.folder.draw_figures", lambda run: ([], []))
    names = {}
    for language, text in BLOCK.findall(PAGES[page]):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "yaml":
            follow_yaml(text)
        else:
            follow_commands(text, capsys)
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = (page.parent / target).resolve() if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_named_files_and_make_targets_exist(page):
    for path in re.findall(r"(?<![\w/])(?:examples|tests|benchmarks)/[\w/.]*\w", PAGES[page]):
        assert (ROOT / path).exists(), path
    targets = re.findall(r"^(\w+):", (ROOT / "Makefile").read_text("utf-8"), re.MULTILINE)
    assert set(re.findall(r"(?:`|\$ )make (\w+)", PAGES[page])) <= set(targets)


def test_readme_lists_every_page():
    readme = PAGES[ROOT / "README.md"]
    for page in (ROOT / "docs").glob("*.md"):
        assert f"(docs/{page.name})" in readme
