"""Reproduce the paper. Every command skips the runs that are already done.

figures  make the runs behind the paper's figures, and one page of them (the default)
study    make the runs that test the paper's claims
tables   rewrite the tables of docs/paper.md from the study's runs
"""

import argparse
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from paper.page import write_page
from paper.runs import RUNS, is_done, load_run, train_run
from paper.study.conditions import CONDITIONS
from paper.study.records import DATA, read_study
from paper.study.tables import fill
from paper.study.train import train_condition
from paper.workers import work

ROOT = Path(__file__).resolve().parents[1]
DOCUMENT = ROOT / "docs" / "paper.md"
QUICK = ("epochs=5",)


def figures(folder: Path, quick: bool, jobs: int) -> None:
    paths = {name: folder / "runs" / f"{name}.npz" for name in RUNS}
    wanted = {name: (*overrides, *(QUICK if quick else ())) for name, overrides in RUNS.items()}
    missing = [name for name in RUNS if not is_done(wanted[name], paths[name])]
    print(f"{len(missing)} of {len(RUNS)} runs to do.", flush=True)
    work({name: partial(train_run, wanted[name], paths[name]) for name in missing}, jobs)
    page = write_page({name: load_run(path) for name, path in paths.items()}, folder, quick)
    print(f"The figures are in {page}")


def study(folder: Path, quick: bool, jobs: int) -> None:
    tasks = {
        f"{span}/{name}": partial(train_condition, condition, path, QUICK if quick else ())
        for (span, name), condition in CONDITIONS.items()
        if not (path := folder / span / f"{name}.jsonl").exists()
    }
    print(f"{len(tasks)} of {len(CONDITIONS)} conditions to do.", flush=True)
    work(tasks, jobs)
    print(f"The records are in {folder}")


def tables(folder: Path) -> None:
    DOCUMENT.write_text(fill(DOCUMENT.read_text("utf-8"), read_study(folder)), "utf-8")
    print(f"Rewrote the tables of {DOCUMENT}")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        "python -m paper", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands = ("figures", "study", "tables")
    parser.add_argument("command", nargs="?", choices=commands, default="figures")
    parser.add_argument("--folder", type=Path, help="default: outputs/paper, or paper/study/data")
    parser.add_argument("--quick", action="store_true", help="a few epochs a run, as a test")
    parser.add_argument("--jobs", type=int, default=2, help="processes (default: 2)")
    options = parser.parse_args(arguments)
    if options.jobs < 1:
        parser.error(f"--jobs {options.jobs}: expected at least 1.")

    if options.command == "tables":
        folder = options.folder or DATA
        if options.quick or not any(folder.glob("*/*.jsonl")):
            parser.error(f"tables needs full runs in {folder}. Make them with the command study.")
        tables(folder)
        return
    # Quick runs have a folder of their own, so that they never stand in for real ones.
    real = DATA if options.command == "study" else ROOT / "outputs" / "paper"
    folder = options.folder or (ROOT / "outputs" / "paper-quick" if options.quick else real)
    (study if options.command == "study" else figures)(folder, options.quick, options.jobs)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        print("Interrupted. Finished runs are kept.", file=sys.stderr)
        sys.exit(130)
