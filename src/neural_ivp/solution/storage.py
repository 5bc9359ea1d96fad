"""The file format of a solution."""

from dataclasses import asdict
from typing import Any

import torch

from neural_ivp._causes import Miss
from neural_ivp._errors import InputError
from neural_ivp.analysis.result import Result
from neural_ivp.networks.coupled import Architecture, CoupledNetworks, Weights
from neural_ivp.networks.trajectory import Edge, Trajectory
from neural_ivp.problem import Problem, read_problem
from neural_ivp.solution.archive import PathLike, read_archive, write_archive

FORMAT = 2  # format 1 has a network for each coordinate, and nothing after "layers"
KIND = "neural-ivp solution"


def write_solution(
    path: PathLike, problem: Problem, trajectory: Trajectory, result: Result
) -> None:
    content = {
        "name": problem.name,
        "problem": problem.document,
        "result": result.to_dict(),
        **pack_networks(trajectory.networks),
        "span": list(trajectory.span),
        "edges": torch.tensor(trajectory.edges),
        "layers": torch.tensor(trajectory.layers),
        "branches": _tensor(trajectory.branches),
        "marks": [tuple(edge) for edge in trajectory.marks],
        "miss": trajectory.miss and tuple(trajectory.miss),
        "stopped_by": trajectory.stopped_by,
        "origin": trajectory.origin,
        "offsets": _tensor(trajectory.offsets),
        "backward": trajectory.backward,
        "landings": {place: _tensor(jet) for place, jet in trajectory.landings.items()},
    }
    write_archive(path, KIND, FORMAT, content)


def read_solution(path: PathLike) -> tuple[Problem, Trajectory, Result]:
    content = read_archive(path, KIND, FORMAT)
    try:
        problem = read_problem(content["problem"], content["name"])
        low, high = content["span"]
        edges, layers = content["edges"].numpy(), content["layers"].numpy()
        trajectory = Trajectory(
            unpack_networks(content, problem),
            (low, high),
            edges,
            layers,
            _array(content.get("branches")),
            tuple(Edge(*edge) for edge in content.get("marks", ())),
            Miss(*content["miss"]) if content.get("miss") else None,
            content.get("stopped_by"),
            content.get("origin", 0.0),
            _array(content.get("offsets")),
            content.get("backward", 0),
            {place: _array(jet) for place, jet in content.get("landings", {}).items()},
        )
        if len(edges) != len(layers) + 1 or trajectory.count != len(problem.coordinates):
            raise ValueError("its windows don't match their edges or its problem")
        trajectory(edges[:1])  # any other shape that is wrong shows here
        return problem, trajectory, Result.from_dict(content["result"])
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, RuntimeError) as error:
        raise InputError(f"{path}: this {KIND} is damaged: {error}") from None


def pack_networks(networks: CoupledNetworks) -> dict[str, Any]:
    return {"architecture": asdict(networks.architecture), "weights": networks.weights().tensors()}


def unpack_networks(content: dict[str, Any], problem: Problem) -> CoupledNetworks:
    architecture, weights = Architecture(**content["architecture"]), content["weights"]
    shared = len(weights[0]) < architecture.members * len(problem.coordinates)
    networks = CoupledNetworks(["shared"] if shared else problem.coordinates, architecture)
    networks.requires_grad_(False).assign(Weights.from_tensors(weights))
    return networks


def _tensor(array: Any) -> Any:
    return None if array is None else torch.tensor(array)


def _array(tensor: Any) -> Any:
    return None if tensor is None else tensor.numpy()
