"""The summary of a run, as `result.json` holds it."""

import json
import math
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from neural_ivp._files import write_atomically

RESULT = "result.json"
FORMAT = 1


@dataclass(frozen=True)
class Result:
    """A field that doesn't apply is None. docs/outputs.md describes each one."""

    status: str
    message: str
    tolerance: float | None = None
    error_estimate: float | None = None
    reference_error: float | None = None
    valid_from: float | None = None
    valid_until: float | None = None
    cost: float | None = None
    action: float | None = None
    epochs: int | None = None
    windows: int | None = None
    seconds: float | None = None
    fitted: dict[str, float] | None = None
    standard_errors: dict[str, float | None] | None = None
    morse_index: int | None = None
    check: dict[str, float | None] | None = None
    cause: str | None = None
    stopped_by: str | None = None
    chi_square: float | None = None
    covariance: dict[str, dict[str, float | None]] | None = None
    residual_rms: dict[str, float] | None = None
    verdict: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """Plain data that strict JSON can hold: a number that isn't finite becomes None."""
        return {"format": FORMAT, **_strict(asdict(self))}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Result":
        return cls(**{field.name: data.get(field.name) for field in fields(cls)})  # type: ignore[arg-type]


def write_result(result: Result, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    text = json.dumps(result.to_dict(), indent=2, allow_nan=False)
    write_atomically(folder / RESULT, text + "\n")


def read_result(folder: Path) -> Result | None:
    """None if there is none, or it is damaged."""
    try:
        return Result.from_dict(json.loads((folder / RESULT).read_bytes()))
    except (OSError, ValueError, AttributeError):
        return None


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value
