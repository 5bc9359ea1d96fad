"""Run one condition of the study, and write what it measured."""

import json
import math
import time
from collections.abc import Sequence
from pathlib import Path

from neural_ivp.pipeline import execute
from paper.presets import prepare
from paper.study.batch import Start, StartMembers
from paper.study.conditions import INITS, SEEDS, Condition
from paper.study.probe import Probe


def train_condition(condition: Condition, path: Path, extra: Sequence[str] = ()) -> None:
    starts = [Start(init, seed) for init in INITS for seed in SEEDS]
    overrides = [*condition.overrides, *extra]
    problem, settings = prepare([*overrides, f"ensemble={len(starts)}", "reference=none"])
    probe = Probe(problem, condition.sample_every, condition.target)
    began = time.process_time()
    execute(problem, settings, [StartMembers(starts), probe])
    histories = probe.histories()
    header = {
        "overrides": overrides,
        "cpu_seconds": round(time.process_time() - began),
        "true_action": probe.true_action(),
        "epochs": probe.epochs,
    }
    runs = [
        start._asdict() | {key: [_short(v) for v in rows[i]] for key, rows in histories.items()}
        for i, start in enumerate(starts)
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial")
    partial.write_text("".join(json.dumps(line) + "\n" for line in (header, *runs)), "utf-8")
    partial.replace(path)


def _short(value: float) -> float | None:
    return float(f"{value:.4g}") if math.isfinite(value) else None
