"""Count the outcomes, and keep those of the whole campaign in counts.json and docs/trust.md."""

import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from trust.campaign import Record
from trust.judge import FAULTS, OUTCOMES
from trust.kinds import KINDS

COUNTS = Path(__file__).with_name("counts.json")
PAGE = Path(__file__).parents[1] / "docs" / "trust.md"

_GENERATED = re.compile(r"(?<=<!-- generated: counts -->\n).*?(?=<!-- end -->)", re.DOTALL)


def summarise(records: Sequence[Record]) -> dict[str, Any]:
    kinds = {kind: Counter(r.outcome for r in records if r.kind == kind) for kind in KINDS}
    causes = Counter(r.detail.split(":")[0] for r in records if r.outcome == "needless miss")
    return {
        "problems": len(records),
        "with_reference": sum(r.reference != "none" for r in records),
        "cpu_seconds": round(sum(r.seconds for r in records)),
        "slowest_seconds": max(r.seconds for r in records),
        "outcomes": {o: sum(own[o] for own in kinds.values()) for o in OUTCOMES},
        "faults": [r.number for r in records if r.outcome in FAULTS],
        "needless_by_cause": dict(causes.most_common()),
        "kinds": {kind: dict(own.most_common()) for kind, own in kinds.items() if own},
    }


def by_kind(summary: Mapping[str, Any]) -> str:
    """For the terminal."""
    rows = {**summary["kinds"], "All": summary["outcomes"]}
    width = max(map(len, rows))
    lines = ["  ".join((" " * width, *OUTCOMES))]
    for kind, own in rows.items():
        lines.append(
            "  ".join((kind.ljust(width), *(f"{own.get(o, 0):{len(o)}}" for o in OUTCOMES)))
        )
    return "\n".join(lines)


def with_counts(page: str, summary: Mapping[str, Any]) -> str:
    """Replace what lies between the page's markers."""
    counts = [f"{summary['outcomes'][outcome]:,}" for outcome in OUTCOMES]
    rows = map(str.capitalize, OUTCOMES), ["---"] * len(counts), counts
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return _GENERATED.sub(f"\n{table}\n\n", page)


def store(summary: Mapping[str, Any]) -> None:
    COUNTS.write_text(json.dumps(summary, indent=1) + "\n", encoding="utf-8")
    PAGE.write_text(with_counts(PAGE.read_text(encoding="utf-8"), summary), encoding="utf-8")
