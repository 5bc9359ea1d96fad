"""Roll equations that differ only in indices and numbers into one on slices, which reads faster."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

_SHORTEST = 32  # equations that are worth rolling
_INDEX = re.compile(r"(?<=y\[)\d+")
# Not an index, a name's digits, an exponent, a Bessel function's order or an imaginary part.
_NUMBER = re.compile(r"(?<![\w.\[^])(?<!bessel.\()(?<!\de[+-])\d+(?:\.\d+)?(?:e[+-]\d+)?(?![\w.])")


def rolled(equations: Sequence[str]) -> tuple[list[str], dict[str, list[float]]]:
    """The same system in fewer equations, and the arrays of constants that these name."""
    alike = defaultdict(list)
    for text in equations:
        alike[_INDEX.sub("{}", _NUMBER.sub("#", text))].append(text)
    written: list[str] = []
    parameters: dict[str, list[float]] = {}
    for skeleton, texts in alike.items():
        indices = np.array([_INDEX.findall(text) for text in texts], dtype=int)
        for run in _even_runs(indices):
            if run.stop - run.start < _SHORTEST:
                written += texts[run]
                continue
            text = skeleton.format(*map(_slice, indices[run].T))
            for column in zip(*map(_NUMBER.findall, texts[run]), strict=True):
                name = column[0]
                if len(set(column)) > 1:
                    parameters[name := f"c{len(parameters)}"] = list(map(float, column))
                text = text.replace("#", name, 1)
            written.append(text)
    return written, parameters


def _even_runs(indices: np.ndarray) -> Iterator[slice]:
    """Stretches of rows in which each column grows in equal steps."""
    steps, start = np.diff(indices, axis=0), 0
    for row in range(1, len(indices)):
        if (steps[row - 1] != steps[start]).any() or (steps[row - 1] < 0).any():
            yield slice(start, row)
            start = row
    yield slice(start, len(indices))


def _slice(indices: np.ndarray) -> str:
    step = indices[1] - indices[0]
    if not step:
        return str(indices[0])
    return f"{indices[0]}:{indices[-1] + 1}" + (f":{step}" if step > 1 else "")
