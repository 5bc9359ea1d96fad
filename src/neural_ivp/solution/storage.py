"""The file format of a solution."""

from dataclasses import asdict

import torch

from neural_ivp._errors import InputError
from neural_ivp.analysis.result import Result
from neural_ivp.networks.coupled import Architecture, CoupledNetworks, Weights
from neural_ivp.networks.trajectory import Trajectory
from neural_ivp.problem import Problem, read_problem
from neural_ivp.solution.archive import PathLike, read_archive, write_archive

FORMAT = 1
_KIND = "neural-ivp solution"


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
