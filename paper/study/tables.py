"""The tables of docs/paper.md, generated from the study's records."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from neural_ivp._arrays import Array
from paper.study.claims import BASELINE, CLAIMS, NOT_RUN, compare, epochs_needed, solved
from paper.study.conditions import INITS, ORBITS, PENDULUMS, SPANS, TOLERANCE
from paper.study.plateaus import on_plateau
from paper.study.records import Arm, Record, Study

_HEADS = [f"{span.capitalize()}, `init={init}`" for span in SPANS for init in INITS]


def fill(document: str, study: Study) -> str:
    """Rewrite what lies between `<!-- generated: NAME -->` and `<!-- end -->`."""
    parts = {
        "size": _size,
        "verdicts": _verdicts,
        "rules": _rules,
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


def _arms(study: Study) -> list[Arm]:
    """In the order of `_HEADS`."""
    return [study.arm(span, init) for span in SPANS for init in INITS]


def _size(study: Study) -> str:
    conditions = len({(run.span, run.condition) for run in study.records})
    return (
        f"The study has {len(study.records)} runs in {conditions} conditions, "
        f"and took {study.cpu_seconds / 60:.0f} CPU-minutes."
    )


def _verdicts(study: Study) -> str:
    rows = [(claim.text, *map(claim.verdict, _arms(study))) for claim in CLAIMS]
    ours = []
    for span in SPANS:
        spread, paper = (study.arm(span, init).errors(BASELINE) for init in INITS)
        ours.append(f"on the {span} interval, {compare(spread, paper) if len(spread) else NOT_RUN}")
    table = _table(("Claim", *_HEADS), rows)
    return f"{table}\n\nThat `init=spread` beats `init=paper` in the baseline: {'; '.join(ours)}."


def _rules(study: Study) -> str:
    return _table(("Claim", "It holds if"), [(claim.text, claim.rule) for claim in CLAIMS])


def _errors(study: Study) -> str:
    def cell(errors: Array) -> str:
        return f"{_summary(errors, '.1e')}; {solved(errors)}" if len(errors) else NOT_RUN

    rows = [
        (
            f"`{' '.join(change)}`" if change else "baseline",
            *(cell(arm.errors(name)) for arm in _arms(study)),
        )
        for name, change in sorted(ORBITS.items(), key=lambda item: item[1])
    ]
    return _table(("Change", *_HEADS), rows)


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
            ", ".join(start),
            *(cell(arm.runs(name)) for arm in _arms(study)),
        )
        for name, start in PENDULUMS.items()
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
    able = [name for name in ORBITS if name not in ("action", "relu")]
    columns = (column(arm.runs(*able)) for arm in _arms(study))
    return _table(("", *_HEADS), zip(labels, *columns, strict=True))


def _summary(values: Array, style: str) -> str:
    """The median, then the range."""
    numbers = (format(value, style) for value in (np.median(values), values.min(), values.max()))
    return re.sub(r"e\+?(-?)0?(?=\d)", r"e\1", "{} ({} to {})".format(*numbers))


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (header, *rows)]
    return "\n".join((lines[0], "|---" * len(header) + "|", *lines[1:]))
