"""The tables of docs/performance.md, in Markdown, from the stored results."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from operator import itemgetter

from benchmarks.peers import PEERS
from benchmarks.store import RESULTS, Row, load

OURS = "neural-ivp"
GOAL = 1e-2  # the error whose time is compared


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


def _beside(section: str, peers: Sequence[str], total: bool = True) -> str:
    """Our time and error, then each peer's time and ours as a multiple of it."""

    def line(name: str, own: Sequence[Row]) -> tuple[str, ...]:
        seconds = sum(row["seconds"] for row in own)
        cells = [name, _time(seconds), _error(max(row["error"] for row in own))]
        for peer in peers:
            if all(peer in row["peers"] for row in own):
                theirs = sum(row["peers"][peer]["seconds"] for row in own)
                worst = _error(max(row["peers"][peer]["error"] for row in own))
                cells.append(f"{_time(theirs)}, {worst} ({_ratio(seconds / theirs)})")
            else:
                cells.append("")
        return tuple(cells)

    measured = [row for row in rows(section) if "peers" in row]
    families: dict[str, list[Row]] = {}
    for row in measured:
        families.setdefault(re.sub(r"^detest_(.).", _family, row["problem"]), []).append(row)
    lines = [line(name, own) for name, own in families.items()]
    head = " | ".join(("Problem", "Time", "Error", *peers))
    if not total:
        return _table(head, lines)
    worst = max(measured, key=lambda row: row["seconds"] / row["peers"][peers[0]]["seconds"])
    lines.append(line("**All**", measured))
    if worst["problem"] not in families:
        lines.append(line(f"Our worst: {worst['problem']}", [worst]))
    return _table(head, lines)


def _family(found: re.Match[str]) -> str:
    return f"DETEST {found[1].upper()}"


def tolerances() -> str:
    lines = [
        (row["problem"], _error(row["tolerance"]), _time(row["seconds"]), _error(row["error"]))
        for row in rows("tolerances")
    ]
    return _table("Problem | Tolerance | Time | Error", lines)


def first() -> str:
    (row,) = rows("first")
    ratio = _ratio(row["seconds"] / row["torch_seconds"])
    return f"The first `solve` in a process takes {_time(row['seconds'])}, {ratio} `import torch`."


def epoch() -> str:
    lines = [
        (
            f"`compile={str(row['compiled']).lower()}`",
            _time(row["seconds"]),
            _time(row["plain_seconds"]),
            _ratio(row["plain_seconds"] / row["seconds"]),
        )
        for row in rows("epoch")
    ]
    return _table("Setting | Epoch | Plain loop | Faster by", lines)


def peers() -> str:
    lines: list[tuple[str, ...]] = []
    for problem, solvers in curves().items():
        own = solvers[OURS]
        soonest, new_seed = _time(time_to(GOAL, own["curve"])), _time(own["new_seed_seconds"])
        least = _error(min(error for _, error in own["curve"]))
        lines.append((problem, OURS, f"{soonest} ({new_seed} with a new seed)", least))
        lines += [("", *_peer(solvers[peer])) for peer in PEERS]
    return _table("Problem | Solver | Time to 1e-2 | Best error", lines)


def _peer(row: Row) -> tuple[str, ...]:
    key = itemgetter("problem", "solver")
    runs = [row, *(trial for trial in rows("tuning") if key(trial) == key(row))]
    seconds = min(time_to(GOAL, run["curve"]) for run in runs)
    reached = "not reached" if math.isinf(seconds) else _time(seconds)
    return row["solver"], reached, f"{_error(row['error'])} in {row['curve'][-1][0]:.0f} s"


def scaling() -> str:
    lines = []
    for section, title in (
        ("span", "Hénon–Heiles: T"),
        ("coordinates", "The chain: masses"),
        ("many", "Hénon–Heiles: starts"),
        ("grid", "An Adam epoch: `N_T`"),
    ):
        sizes, seconds, megabytes = (
            [row[key] for row in rows(section) if "size" in row]
            for key in ("size", "seconds", "megabytes")
        )
        lines.append(
            (
                f"{title} = {', '.join(f'{size:g}' for size in sizes)}",
                ", ".join(map(_time, seconds)),
                ", ".join(f"{each:.3g}" if each < 999 else f"{each:.0f}" for each in megabytes),
            )
        )
    last, (evaluated,) = rows("coordinates")[-1], rows("evaluation")
    return (
        f"{_table('Work | Time | Memory (MB)', lines)}\n\n"
        f"Reading {last['size']:,} masses and solving them once takes "
        f"{_time(last['first_seconds'])}, in a process of {last['process_megabytes']:.0f} MB. "
        f"`solution(t)` at {evaluated['count']:,} times takes {_time(evaluated['seconds'])}, and "
        f"DOP853's dense output {_time(evaluated['scipy_seconds'])}."
    )


def systems() -> str:
    *default, adam = rows("systems")
    seconds, megabytes = ([row[key] for row in default] for key in ("seconds", "megabytes"))
    return (
        f"The whole command, with imports, reference and figures, takes {_time(min(seconds))} to "
        f"{_time(max(seconds))} and at most {max(megabytes):.0f} MB on the {len(default)} built-in "
        f"systems. `{adam['overrides']}` takes {_time(adam['seconds'])} and "
        f"{adam['megabytes']:.0f} MB."
    )


def machine() -> str:
    """One line for each machine and set of versions that a section was measured with."""
    machines = {p.stem: load(RESULTS, p.stem)["machine"] for p in sorted(RESULTS.glob("*.json"))}
    # A package that was not installed played no part in a section, so it makes no new line.
    known = {name: v for found in machines.values() for name, v in found["versions"].items()}
    sections: dict[str, list[str]] = {}
    for section, found in machines.items():
        versions = ", ".join(f"{name} {v}" for name, v in (known | found["versions"]).items())
        text = f"{found['processor']}, {found['cores']} cores, {found['system']}; {versions}"
        sections.setdefault(text, []).append(f"`{section}`")
    if len(sections) == 1:
        return f"{next(iter(sections))}."
    return "\n".join(f"- {', '.join(names)}: {text}." for text, names in sections.items())


TABLES: dict[str, Callable[[], str]] = {
    "non_stiff": lambda: _beside("non_stiff", ("DOP853", "heyoka")),
    "stiff": lambda: _beside("stiff", ("Radau", "LSODA")),
    "large": lambda: _beside("large", ("DOP853", "Radau", "heyoka"), total=False),
    "many": lambda: _beside("many", ("DOP853", "heyoka", "torchdiffeq"), total=False),
    "tolerances": tolerances,
    "first": first,
    "epoch": epoch,
    "peers": peers,
    "scaling": scaling,
    "systems": systems,
    "machine": machine,
}


def _table(head: str, lines: Iterable[Sequence[str]]) -> str:
    rule = "|---" * (head.count(" | ") + 1) + "|"
    return "\n".join((f"| {head} |", rule, *(f"| {' | '.join(line)} |" for line in lines)))


def _time(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def _error(error: float) -> str:
    return f"{error:.1e}".replace("e-0", "e-").replace("e+00", "")


def _ratio(ratio: float) -> str:
    return f"{ratio:.2g}×" if ratio < 10 else f"{ratio:.0f}×"
