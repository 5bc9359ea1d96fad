"""Results on disk: a JSON file for each section, written row by row."""

import json
import os
import platform
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import Any

Row = dict[str, Any]

RESULTS = Path(__file__).parent / "results"
_PACKAGES = (
    *("torch", "lightning", "numpy", "scipy"),
    *("heyoka", "torchdiffeq", "neurodiffeq", "deepxde"),
)


def save(folder: Path, section: str, rows: Iterable[Row]) -> None:
    """Store and print each row as it comes, so that a long section can be cut short."""
    folder.mkdir(parents=True, exist_ok=True)
    head = json.dumps(_machine(), ensure_ascii=False)
    lines = []
    for row in rows:
        lines.append(json.dumps(row, ensure_ascii=False))
        text = f'{{"machine": {head},\n"rows": [\n' + ",\n".join(lines) + "\n]}\n"
        (folder / f"{section}.json").write_text(text, encoding="utf-8")
        print(section, {key: value for key, value in row.items() if key != "curve"}, flush=True)


def load(folder: Path, section: str) -> dict[str, Any]:
    """A section's `machine` and `rows`."""
    return json.loads((folder / f"{section}.json").read_text(encoding="utf-8"))


def _machine() -> Row:
    versions = {"Python": platform.python_version()}
    for package in _PACKAGES:
        for found in metadata.distributions(name=package):
            versions[package] = found.version
    return {
        "processor": _processor(),
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "versions": versions,
    }


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else ():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor()
