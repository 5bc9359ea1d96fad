"""The tables of docs/paper.md, generated from the study's records."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from neural_ivp.networks.trajectory import Array
from paper.study.claims import BASELINE, CLAIMS, NOT_RUN, compare, epochs_needed, solved
from paper.study.conditions import CONDITIONS, INITS, TOLERANCE
from paper.study.plateaus import on_plateau
from paper.study.records import Record, Study

_HEADS = ("`init=spread`", "`init=paper`")
_PENDULUMS = [name for name in CONDITIONS if name.startswith("pendulum")]
_ORBITS = [name for name in CONDITIONS if name not in _PENDULUMS]


def fill(document: str, study: Study) -> str:
    """Rewrite what lies between `<!-- generated: NAME -->` and `<!-- end -->`."""
    parts = {
        "size": _size,
        "verdicts": _verdicts,
        "errors": _errors,
        "pendulum": _pendulum,
        "plateaus": _plateaus,
    }
    return re.sub(
        r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)",
        lambda block: f"{block[1]}{parts[block[2]](study)}\n{block[3]}",
        document,
        flags=re.DOTALL,
    )


def _size(study: Study) -> str:
    conditions = len({run.condition for run in study.records})
    return (
        f"The study has {len(study.records)} runs in {conditions} conditions, "
        f"and took {study.cpu_seconds / 60:.0f} CPU-minutes."
    )


def _verdicts(study: Study) -> str:
    rows = [(c.text, c.rule, *(c.verdict(study, init) for init in INITS)) for c in CLAIMS]
    spread, paper = (study.errors(init, BASELINE) for init in INITS)
    ours = compare(spread, paper) if len(spread) else NOT_RUN
    table = _table(("Claim", "It holds if", *_HEADS), rows)
    return f"{table}\n\nThat `init=spread` beats `init=paper` in the baseline: {ours}."


def _errors(study: Study) -> str:
    rows = []
    for name in sorted(_ORBITS, key=lambda name: CONDITIONS[name].overrides[1:]):
        change = " ".join(CONDITIONS[name].overrides[1:])
        row = [f"`{change}`" if change else "baseline: SechLU, learnable ρ, N_T = 64, depth 2"]
        for errors in (study.errors(init, name) for init in INITS):
            count = f"{solved(errors)}/{len(errors)}"
            row += [_summary(errors, ".1e"), count] if len(errors) else [NOT_RUN, ""]
        rows.append(row)
    return _table(("Change", _HEADS[0], "Solved", _HEADS[1], "Solved"), rows)


def _pendulum(study: Study) -> str:
    def cell(runs: list[Record]) -> str:
        if not runs:
            return NOT_RUN
        needed = np.array([epochs_needed(run) for run in runs])
        never = f"over {runs[0].epochs[-1]:.0f}"
        return never if np.isinf(needed).all() else _summary(needed, ".0f").replace("inf", never)

    rows = [
        (
            name.removeprefix("pendulum_"),
            ", ".join(value.partition("=")[2] for value in CONDITIONS[name].overrides[-2:]),
            *(cell(study.runs(init, name)) for init in INITS),
        )
        for name in _PENDULUMS
    ]
    return _table(("Trajectory", "φ(0), φ̇(0)", *_HEADS), rows)


def _plateaus(study: Study) -> str:
    def column(runs: list[Record]) -> list[str]:
        marked = [(run, mask) for run in runs if (mask := on_plateau(run)).any()]
        if not marked:
            return [f"0 of {len(runs)}", *[""] * (len(labels) - 1)]
        error, own, offset, energy = (
            np.concatenate([getattr(run, key)[mask] for run, mask in marked])
            for key in ("error", "own_error", "offset", "energy")
        )
        return [
            f"{len(marked)} of {len(runs)}",
            str(len(own)),
            str((own <= TOLERANCE).sum()),
            *(_summary(values, ".2g") for values in (own, error, offset, energy)),
        ]

    labels = (
        "Runs with a plateau",
        "Samples on a plateau",
        f"Of those, within {TOLERANCE:g} of the trajectory from their own initial values",
        "Error against that trajectory",
        "Error against the solution asked for",
        "Largest miss in an initial value",
        "Energy at the end over energy at the start",
    )
    # These two can't solve the equation at all, so their plateaus would prove nothing.
    able = [name for name in _ORBITS if name not in ("action", "relu")]
    columns = (column(study.runs(init, *able)) for init in INITS)
    return _table(("", *_HEADS), zip(labels, *columns, strict=True))


def _summary(values: Array, style: str) -> str:
    """The median, then the range."""
    numbers = (format(value, style) for value in (np.median(values), values.min(), values.max()))
    return re.sub(r"e\+?(-?)0?(?=\d)", r"e\1", "{} ({} to {})".format(*numbers))


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (header, *rows)]
    return "\n".join((lines[0], "|---" * len(header) + "|", *lines[1:]))
