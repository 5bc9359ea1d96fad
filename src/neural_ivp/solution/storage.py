"""The file format of a solution. It holds only tensors and plain data, for `weights_only=True`."""

import io
import os
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch

from neural_ivp._errors import InputError
from neural_ivp._files import write_atomically
from neural_ivp.networks.coupled import Architecture, CoupledNetworks, Weights
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem, read_problem
from neural_ivp.solution.result import Result

FORMAT = 1
_KIND = "neural-ivp solution"

PathLike = str | os.PathLike[str]


def write_archive(path: PathLike, kind: str, version: int, content: dict[str, Any]) -> None:
    buffer = io.BytesIO()
    torch.save({"kind": kind, "format": version, **content}, buffer)
    write_atomically(path, buffer.getvalue())


def read_archive(path: PathLike, kind: str, version: int) -> dict[str, Any]:
    """Open what `write_archive` wrote, at `version` or an earlier one, or refuse it by name."""
    try:
        buffer = io.BytesIO(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"{path}: can't be read: {error.strerror}.") from None
    try:
        # torch doesn't check the archive's checksums, so it would load a weight with a flipped bit.
        if zipfile.ZipFile(buffer).testzip() is not None:
            raise ValueError
        buffer.seek(0)
        content = torch.load(buffer, map_location="cpu", weights_only=True)
    except Exception:  # each layer of the format has its own exceptions for broken input
        raise InputError(f"{path}: this is damaged, or is not a {kind}.") from None
    if not isinstance(content, dict) or content.get("kind") != kind:
        raise InputError(f"{path}: this is not a {kind}.")
    if content.get("format") not in range(1, version + 1):
        raise InputError(
            f"{path}: this {kind} has format {content.get('format')}, but this version reads "
            f"formats up to {version}. Upgrade neural-ivp."
        )
    return content


def write_solution(
    path: PathLike, problem: Problem, trajectory: Trajectory, result: Result
) -> None:
    content = {
        "name": problem.name,
        "problem": problem.document,
        "result": result.to_dict(),
        "architecture": asdict(trajectory.networks.architecture),
        "weights": trajectory.networks.weights().tensors(),
        "span": list(trajectory.span),
        "edges": torch.tensor(trajectory.edges),
        "layers": torch.tensor(trajectory.layers),
    }
    write_archive(path, _KIND, FORMAT, content)


def read_solution(path: PathLike) -> tuple[Problem, Trajectory, Result]:
    content = read_archive(path, _KIND, FORMAT)
    try:
        problem = read_problem(content["problem"], content["name"])
        networks = CoupledNetworks(problem.coordinates, Architecture(**content["architecture"]))
        networks.requires_grad_(False).assign(Weights.from_tensors(content["weights"]))
        low, high = content["span"]
        edges, layers = content["edges"].numpy(), content["layers"].numpy()
        if len(edges) != len(layers) + 1:
            raise ValueError("its windows don't match their edges")
        trajectory = Trajectory(networks, (low, high), edges, layers)
        trajectory(edges[:1])  # any shape that is wrong shows here
        return problem, trajectory, Result.from_dict(content["result"])
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, RuntimeError) as error:
        raise InputError(f"{path}: this {_KIND} is damaged: {error}") from None
