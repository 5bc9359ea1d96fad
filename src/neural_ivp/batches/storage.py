"""The file format of a batch, and of its blocks in a checkpoint."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from neural_ivp._causes import Miss
from neural_ivp._errors import InputError
from neural_ivp.analysis.result import Result
from neural_ivp.batches.block import Block
from neural_ivp.batches.family import Family
from neural_ivp.networks.bundle import Bundle
from neural_ivp.networks.coupled import CoupledNetworks
from neural_ivp.networks.trajectory import Edge
from neural_ivp.problem import read_problem
from neural_ivp.solution.archive import PathLike, write_archive
from neural_ivp.solution.storage import FORMAT, KIND, pack_networks, unpack_networks

_ARRAYS = ("first", "starts", "ends", "layers", "branches")


def pack_block(block: Block) -> dict[str, Any]:
    """Tensors and plain data, without the hidden layers. The tensors share the block's memory."""
    bundle = block.bundle
    return {
        **{name: _tensor(getattr(bundle, name)) for name in _ARRAYS},
        "span": [float(end) for end in bundle.span],
        "time": [float(end) for end in bundle.time],
        "origin": float(bundle.origin),
        "start": float(bundle.start),
        "marks": {i: [tuple(edge) for edge in edges] for i, edges in bundle.marks.items()},
        "misses": {i: tuple(miss) for i, miss in bundle.misses.items()},
        "stopped_by": bundle.stopped_by,
        "landings": {
            i: {place: jet.tolist() for place, jet in own.items()}
            for i, own in bundle.landings.items()
        },
        "errors": _tensor(block.errors),
        "valid": _tensor(block.valid),
        "results": {i: result.to_dict() for i, result in block.results.items()},
    }


def unpack_block(content: dict[str, Any], networks: CoupledNetworks) -> Block:
    bundle = Bundle(
        networks,
        tuple(content["span"]),
        tuple(content["time"]),
        **{name: content[name].numpy() for name in _ARRAYS},
        marks={i: tuple(Edge(*edge) for edge in own) for i, own in content["marks"].items()},
        misses={i: Miss(*miss) for i, miss in content["misses"].items()},
        stopped_by=content["stopped_by"],
        origin=content["origin"],
        start=content["start"],
        landings={
            i: {place: np.array(jet) for place, jet in own.items()}
            for i, own in content["landings"].items()
        },
    )
    results = {i: Result.from_dict(result) for i, result in content["results"].items()}
    return Block(bundle, content["errors"].numpy(), content["valid"].numpy(), results)


def write_batch(path: PathLike, family: Family, blocks: Sequence[Block], result: Result) -> None:
    content = {
        "name": family.problem.name,
        "problem": family.problem.document,
        "result": result.to_dict(),
        **pack_networks(blocks[0].bundle.networks),
        "values": {name: _tensor(column) for name, column in family.values.items()},
        "blocks": [pack_block(block) for block in blocks],
    }
    write_archive(path, KIND, FORMAT, content)


def read_batch(content: dict[str, Any], path: PathLike) -> tuple[Family, list[Block], Result]:
    """`content` is that of the archive at `path`."""
    try:
        problem = read_problem(content["problem"], content["name"])
        family = Family(problem, {name: v.numpy() for name, v in content["values"].items()})
        networks = unpack_networks(content, problem)
        blocks = [unpack_block(block, networks) for block in content["blocks"]]
        if sum(map(len, blocks)) != family.initial.shape[1]:
            raise ValueError("its members don't match their values")
        shape = len(problem.coordinates), networks.architecture.width + 1
        for block in blocks:
            bundle = block.bundle
            counts = {len(getattr(bundle, name)) for name in _ARRAYS[1:]} | {bundle.first[-1]}
            if len(counts) > 1 or bundle.layers.shape[1:] != shape:
                raise ValueError("its windows don't match their edges or its problem")
            if not len(block) == len(block.errors) == len(block.valid):
                raise ValueError("its members don't match their estimates")
        return family, blocks, Result.from_dict(content["result"])
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, RuntimeError) as error:
        raise InputError(f"{path}: this {KIND} is damaged: {error}") from None


def _tensor(array: np.ndarray) -> torch.Tensor:
    return torch.from_numpy(np.ascontiguousarray(array))
