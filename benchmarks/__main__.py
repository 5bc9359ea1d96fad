"""Measure, store the results, and rewrite the tables and the plot of docs/performance.md."""

import argparse
import os
from importlib import import_module

from benchmarks.store import RESULTS, save

# A section's function, which yields its rows, and what it measures.
SECTIONS = {
    "non_stiff": ("classical.non_stiff", "DETEST and Pleiades, beside DOP853 and heyoka"),
    "stiff": ("classical.stiff", "HIRES, POLLU, ROBER and a Brusselator, beside Radau and LSODA"),
    "large": ("classical.long_and_large", "a long orbit, and a thousand coordinates"),
    "many": ("many.measure", "thousands of starts, beside DOP853, heyoka and torchdiffeq"),
    "tolerances": ("classical.tolerances", "loose tolerances, vdpol and the ring modulator"),
    "first": ("classical.first_solve", "the first solve in a process, beside import torch"),
    "epoch": ("epoch.measure", "an Adam epoch beside a plain PyTorch loop"),
    "ladder": ("classical.ladder", "our error against time, on the peers' problems"),
    "span": ("scaling.span", "ten and a hundred times the span"),
    "grid": ("scaling.grid", "ten and a hundred times N_T, with Adam"),
    "coordinates": ("scaling.coordinates", "100 to 10,000 coupled masses"),
    "evaluation": ("scaling.evaluation", "a solution at a million times"),
    "systems": ("systems.measure", "the command's peak memory, on the built-in systems"),
    "tuning": ("race.tuning", "choose the peers' recipes (5 minutes)"),
    "peers": ("race.peers", "neurodiffeq and DeepXDE (30 minutes)"),
}


def main() -> None:
    listing = "\n".join(f"  {name:12}{text}" for name, (_, text) in SECTIONS.items())
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        description=__doc__,
        epilog=f"sections:\n{listing}\n  {'report':12}measure nothing",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "sections", nargs="*", metavar="section", help="default: all but the last two"
    )
    chosen = parser.parse_args().sections or list(SECTIONS)[:-2]
    if unknown := [name for name in chosen if name not in (*SECTIONS, "report")]:
        parser.error(f"there is no section {unknown[0]}. Choose from {', '.join(SECTIONS)}, report")
    # NumPy and torch read these on import, here and in every process that a section starts.
    for library in ("OMP", "MKL", "OPENBLAS"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    for name, (path, _) in SECTIONS.items():
        if name in chosen:
            module, function = path.split(".")
            save(RESULTS, name, getattr(import_module(f"benchmarks.{module}"), function)())
    import_module("benchmarks.report").write()


if __name__ == "__main__":
    main()
