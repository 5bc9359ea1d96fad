"""From a file or a mapping to a checked `Problem`."""

import contextlib
import copy
import functools
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from neural_ivp._errors import InputError
from neural_ivp._text import read_text
from neural_ivp.expressions.graph import without_collecting
from neural_ivp.problem.consistency import check_resets
from neural_ivp.problem.document import Document, locate_files, normalise
from neural_ivp.problem.impulses import check_continuity
from neural_ivp.problem.inputs import read_inputs
from neural_ivp.problem.measured import with_measurements
from neural_ivp.problem.problem import Problem
from neural_ivp.problem.varied import with_members
from neural_ivp.problem.yaml_reader import load_yaml


def read_problem(
    source: str | os.PathLike[str] | Mapping[str, Any], name: str | None = None
) -> Problem:
    """Read and check a problem file, or a mapping with the same content.

    `name` starts each message; it is the file's name by default. Raises `InputError`.
    """
    if isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source))  # noqa: PTH111 - pathlib's raises on ~nobody
        name = name or path.name or str(path)
        text = read_text(path, name)
        with _blaming(name):
            document = copy.deepcopy(_parse_file(text))
            locate_files(document, path.parent)
            return _build(document, name)
    name = name or "problem"
    with _blaming(name):
        return _build(normalise(source), name)


@functools.lru_cache(maxsize=32)
def _parse_file(text: str) -> Document:
    return normalise(load_yaml(text))


@contextlib.contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except RecursionError:
        raise InputError(
            f"{name}: its lists, formulas or definitions are nested too deeply. Flatten them, and "
            "define each name above its first use."
        ) from None


@without_collecting()
def _build(document: Document, name: str) -> Problem:
    problem = Problem.of(name, document, read_inputs(document))
    equations, dynamics = problem.equations, problem.unstabilised
    check_continuity(problem)
    if equations.stages and any(event.resets for event in problem.events):
        start, sizes = np.array(problem.initial), problem.natural_scales.state
        check_resets(problem.model, dynamics, equations, problem.initial_time, start, sizes)
    problem = with_measurements(with_members(problem))
    if problem.unknowns:
        with _blaming("fit"):
            problem.initial_rates(problem.unknowns)  # refuses what can't change alone
    return problem
