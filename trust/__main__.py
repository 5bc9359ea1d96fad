"""Test the solver's verdicts on seeded problems whose true solutions are known.

The exit status is 1 after a false `converged`, a false `valid_until`, a crash or a hang. The
whole campaign, with no options, also renews trust/counts.json and the table in docs/trust.md.
"""

import argparse
import os
import sys
from collections.abc import Sequence

import yaml

from trust.campaign import SIZE, Record, draw_trial, kind_of, run_each
from trust.judge import FAULTS
from trust.kinds import KINDS
from trust.report import by_kind, store, summarise


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m trust", description=__doc__)
    parser.add_argument("numbers", nargs="*", type=int, help="rerun these problems, and show them")
    parser.add_argument("--count", type=int, default=SIZE, help="run only the first so many")
    parser.add_argument("--kind", choices=KINDS, metavar="KIND", help=", ".join(KINDS))
    parser.add_argument("--seed", type=int, default=0, help="another seed gives other problems")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes to use")
    parser.add_argument("--verbose", action="store_true", help="a line for every problem")
    options = parser.parse_args(arguments)
    if min(options.count, options.seed, *options.numbers) < 0:
        parser.error("numbers, counts and seeds can't be negative")
    numbers = [
        n for n in options.numbers or range(options.count) if options.kind in (None, kind_of(n))
    ]
    if not numbers:
        parser.error("that leaves no problem to run")
    records = []
    for record in run_each(numbers, options.seed, options.jobs):
        records.append(record)
        if options.numbers:
            problem = draw_trial(record.number, options.seed).case.problem
            print(yaml.safe_dump(problem, sort_keys=False))
        if options.numbers or options.verbose or record.outcome in FAULTS:
            print(_line(record), flush=True)
    summary = summarise(records)
    if not options.numbers:
        print(by_kind(summary))
        print(f"{len(records):,} problems in {summary['cpu_seconds']} CPU-seconds.")
    if options.seed == 0 and numbers == list(range(SIZE)):
        store(summary)
    return 1 if summary["faults"] else 0


def _line(r: Record) -> str:
    options = f"tolerance={r.tolerance:g} reference={r.reference}"
    return f"{r.number} {r.family} {options} {r.seconds:.2f} s: {r.outcome} ({r.detail})"


if __name__ == "__main__":
    sys.exit(main())
