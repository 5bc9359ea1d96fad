"""The tables of docs/performance.md, in Markdown, from the stored results."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from operator import itemgetter

from benchmarks.peers import PEERS
from benchmarks.store import RESULTS, Row, load

OURS = "neural-ivp"
GOAL = 1e-2  # the error whose time is compared

# For each of SciPy's methods: the most that our time may be as a multiple of its own, and the aim.
_CLASSICAL_TARGETS = {"DOP853": (5, 1), "Radau": (2, 1)}
_EPOCH_TARGETS, _EPOCH_AIM = {False: 2, True: 3}, 5


def rows(section: str) -> list[Row]:
    return load(RESULTS, section)["rows"] if (RESULTS / f"{section}.json").exists() else []


def curves() -> dict[str, dict[str, Row]]:
    """The rows that have a curve of (seconds, error), by problem and solver.

    Until a peer's long run is stored, its best trial stands in for it, marked as `trial`.
    """
    trials = sorted(rows("tuning"), key=lambda row: row["error"], reverse=True)
    found: dict[str, dict[str, Row]] = {}
    for row in (*rows("ladder"), *(row | {"trial": True} for row in trials), *rows("peers")):
        found.setdefault(row["problem"], {})[row["solver"]] = row
    return found


def time_to(goal: float, curve: Iterable[Sequence[float]]) -> float:
    return min((seconds for seconds, error in curve if error <= goal), default=math.inf)


def classical() -> str:
    lines = []
    for row in rows("classical"):
        ratio, verdict = row["seconds"] / row["scipy_seconds"], "none"
        if row["method"] in _CLASSICAL_TARGETS:
            target, aim = _CLASSICAL_TARGETS[row["method"]]
            verdict = f"≤ {target}×: {_met(ratio <= target)}; aim {aim}×: {_met(ratio <= aim)}"
        ours = _time(row["seconds"]), _error(row["error"])
        theirs = _time(row["scipy_seconds"]), _error(row["scipy_error"])
        method = f"{row['method']}, rtol {row['rtol']:.0e}"
        lines.append((row["problem"], *ours, method, *theirs, f"{ratio:.2f}×", verdict))
    return _table("Problem | Time | Error | SciPy | Time | Error | Ours ÷ SciPy's | Target", lines)


def epoch() -> str:
    lines = []
    for row in rows("epoch"):
        gain, target = row["plain_seconds"] / row["seconds"], _EPOCH_TARGETS[row["compiled"]]
        lines.append(
            (
                f"`compile={str(row['compiled']).lower()}`",
                _time(row["seconds"]),
                _time(row["plain_seconds"]),
                f"{gain:.1f}×",
                _error(row["disagreement"]),
                f"≥ {target}×: {_met(gain >= target)}; "
                f"aim {_EPOCH_AIM}×: {_met(gain >= _EPOCH_AIM)}",
            )
        )
    return _table("Setting | Epoch | Plain loop | Faster by | Costs differ by | Target", lines)


def peers() -> str:
    lines: list[tuple[str, ...]] = []
    for problem, solvers in curves().items():
        soonest = time_to(GOAL, solvers[OURS]["curve"])
        least = min(error for _, error in solvers[OURS]["curve"])
        both = f"{_time(soonest)} ({_time(solvers[OURS]['new_seed_seconds'])} with a new seed)"
        lines.append((problem, OURS, "", both, _error(least), "", ""))
        lines += [("", *_peer(solvers[peer], soonest, least)) for peer in PEERS]
    head = "Problem | Solver | Trained for | Time to 1e-2 | Best error"
    return _table(f"{head} | We are sooner by (≥ 100×) | Our extra digits (≥ 6)", lines)


def _peer(row: Row, soonest: float, least: float) -> tuple[str, ...]:
    """`soonest` and `least` are our time to the goal and our best error."""
    key = itemgetter("problem", "solver")
    runs = [row, *(trial for trial in rows("tuning") if key(trial) == key(row))]
    seconds, budget = min(time_to(GOAL, run["curve"]) for run in runs), row["curve"][-1][0]
    gain, digits = min(seconds, budget) / soonest, math.log10(row["error"] / least)
    sooner = f"{gain:.0f}×: {_met(gain >= 100)}"
    if math.isinf(seconds):
        sooner = f"over {gain:.0f}×: {'met' if gain >= 100 else 'undecided'}"
    return (
        f"{row['solver']} ({row['recipe']})",
        f"{budget:.0f} s",
        "not reached" if math.isinf(seconds) else _time(seconds),
        _error(row["error"]),
        sooner,
        "**not measured** at 300 s" if "trial" in row else f"{digits:.1f}: {_met(digits >= 6)}",
    )


def tuning() -> str:
    errors: dict[tuple[str, str], dict[str, str]] = {}
    for row in rows("tuning"):
        errors.setdefault((row["problem"], row["solver"]), {})[row["recipe"]] = _error(row["error"])
    recipes = list(dict.fromkeys(row["recipe"] for row in rows("tuning")))
    lines = [(*key, *(own.get(name, "–") for name in recipes)) for key, own in errors.items()]
    return _table(" | ".join(("Problem", "Peer", *recipes)), sorted(lines))


def _growth(section: str, head: str) -> str:
    def cells(row: Row) -> tuple[str, ...]:
        return str(row["size"]), _time(row["seconds"]), f"{row['megabytes']:.1f} MB"

    measured = rows(section)
    lines = [(*cells(measured[0]), "", "")]
    for smaller, row in pairwise(measured):
        time, memory = (row[key] / smaller[key] for key in ("seconds", "megabytes"))
        verdicts = f"{time:.1f}×: {_met(time <= 12)}", f"{memory:.1f}×: {_met(memory <= 10)}"
        lines.append((*cells(row), *verdicts))
    return _table(f"{head} | Memory | Growth of time (≤ 12×) | Of memory (≤ 10×)", lines)


def chains() -> str:
    lines = [
        (str(row["masses"]), _time(row["derivation_seconds"]), *_beside_scipy(row))
        for row in rows("chains")
    ]
    return _table("Masses | Derivation | Solve | Error | Peak memory | DOP853, rtol 1e-12", lines)


def evaluation() -> str:
    lines = [(f"{row['count']:,}", *_beside_scipy(row)) for row in rows("evaluation")]
    return _table("Times | `solution(t)` | Error | Peak memory | DOP853's dense output", lines)


def systems() -> str:
    lines = [
        (
            f"`{row['overrides']}`",
            _time(row["seconds"]),
            _error(row["error"]),
            f"{row['megabytes']:.0f} MB: {_met(row['megabytes'] < 1000)}",
        )
        for row in rows("systems")
    ]
    return _table("Overrides | Whole command | Error | Peak memory (< 1 GB)", lines)


def machine() -> str:
    """One line for each machine and set of versions that a section was measured with."""
    sections: dict[str, list[str]] = {}
    for path in sorted(RESULTS.glob("*.json")):
        found = load(RESULTS, path.stem)["machine"]
        versions = ", ".join(f"{name} {version}" for name, version in found["versions"].items())
        text = f"{found['processor']}, {found['cores']} cores, {found['system']}; {versions}"
        sections.setdefault(text, []).append(f"`{path.stem}`")
    if len(sections) == 1:
        return f"{next(iter(sections))}."
    return "\n".join(f"- {', '.join(names)}: {text}." for text, names in sections.items())


TABLES: dict[str, Callable[[], str]] = {
    "classical": classical,
    "epoch": epoch,
    "peers": peers,
    "tuning": tuning,
    "span": lambda: _growth("span", "T | Solve"),
    "grid": lambda: _growth("grid", "`N_T` | Epoch"),
    "chains": chains,
    "evaluation": evaluation,
    "systems": systems,
    "machine": machine,
}


def _beside_scipy(row: Row) -> tuple[str, ...]:
    memory = f"{row['megabytes']:.0f} MB"
    return _time(row["seconds"]), _error(row["error"]), memory, _time(row["scipy_seconds"])


def _table(head: str, lines: Iterable[Sequence[str]]) -> str:
    rule = "|---" * (head.count(" | ") + 1) + "|"
    return "\n".join((f"| {head} |", rule, *(f"| {' | '.join(line)} |" for line in lines)))


def _time(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def _error(error: float) -> str:
    return f"{error:.1e}".replace("e-0", "e-").replace("e+00", "")


def _met(holds: bool) -> str:
    return "met" if holds else "**missed**"
