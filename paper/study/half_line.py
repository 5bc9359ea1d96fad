"""Test the paper's claim that a distribution on the half-line gives an activation that won't learn.

`python -m paper.study.half_line` makes the runs that are missing, and prints their table.
"""

from pathlib import Path

import numpy as np

from paper.study.conditions import INITS, TOLERANCE, Condition
from paper.study.records import Study, read_study
from paper.study.train import train_condition

DATA = Path(__file__).with_name("half_line_data")
BASELINE = (
    "experiment=claims",
    "system=pendulum",
    "system.initial.phi=pi/3",
    "system.initial.phi_dot=0",
    "system.time=[0,10]",
    "epochs=3000",
)
# Two pairs with the same tail, on the whole line and on half of it. The density of those halves
# jumps at 0, so Rayleigh's, whose density is continuous like Laplace's, tells the two causes apart.
CDFS = {
    "logistic": "(1 + tanh(u))/2",
    "half-logistic": "where(u > 0, tanh(u), 0)",
    "Laplace": "where(u > 0, 1 - exp(-u)/2, exp(u)/2)",
    "exponential": "where(u > 0, 1 - exp(-u), 0)",
    "Rayleigh": "where(u > 0, 1 - exp(-u^2/2), 0)",
}


def table(study: Study) -> str:
    """The median and range of the final errors over the seeds, then the number solved."""
    lines = [f"| Distribution | φ(u) | {' | '.join(f'`init={init}`' for init in INITS)} |"]
    lines.append("|---" * (2 + len(INITS)) + "|")
    for name, cdf in CDFS.items():
        cells = []
        for init in INITS:
            errors = study.arm("pendulum", init).errors(name.lower())
            low, middle, high = (
                f"{e:.1e}".replace("e-0", "e-").replace("e+0", "e") for e in np.sort(errors)
            )
            cells.append(f"{middle} ({low} to {high}); {(errors <= TOLERANCE).sum()}")
        lines.append(f"| {name} | `{cdf}` | {' | '.join(cells)} |")
    return "\n".join(lines)


def main() -> None:
    for name, cdf in CDFS.items():
        if not (path := DATA / "pendulum" / f"{name.lower()}.jsonl").exists():
            train_condition(Condition((*BASELINE, f"+activation.cdf='{cdf}'"), 500), path)
    study = read_study(DATA)
    print(f"{table(study)}\n\n{len(study.records)} runs, {study.cpu_seconds:.0f} CPU-seconds.")


if __name__ == "__main__":
    main()
