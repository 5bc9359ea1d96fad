"""The classical test problems as a SciPy user would write them, apart from their problem files.

Each `rates` takes (t, state, library) and is vectorised with NumPy. It also runs on arrays of
symbols, from which SymPy makes a Jacobian and heyoka an integrator.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from benchmarks.problems import Array

CASES = Path(__file__).parents[1] / "tests" / "cases"


@dataclass(frozen=True)
class Standard:
    """`columns` picks the problem file's coordinates out of the state."""

    file: str
    rates: Callable[[Any, Any, Any], Any]
    initial: Any
    end: float
    columns: Any = None
    jacobian: Callable[[float, Array], Any] | None = None
    size: float = 1.0  # the absolute tolerance is this times a hundredth of the relative one

    @property
    def path(self) -> Path:
        return CASES / f"{self.file}.yaml"

    def positions(self, states: Array) -> Array:
        """From (state, times) to (times, coordinates)."""
        return (states if self.columns is None else states[self.columns]).T


def _linear(name: str, matrix: Array) -> Standard:
    return Standard(f"standard/{name}", lambda t, y, _: matrix @ y, np.eye(len(matrix))[0], 20)


def _decay_chain(name: str, rates: Array) -> Standard:
    return _linear(name, np.diag(rates, -1) - np.diag(np.append(rates, 0)))


def _heat(name: str, n: int) -> Standard:
    return _linear(name, np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n))


def _kepler(name: str, e: float) -> Standard:
    def rates(t: Any, y: Any, _: Any) -> Any:
        pull = -((y[0] * y[0] + y[1] * y[1]) ** -1.5)
        return y[2], y[3], pull * y[0], pull * y[1]

    start = 1 - e, 0, 0, math.sqrt((1 + e) / (1 - e))
    return Standard(f"standard/{name}", rates, start, 20, slice(2))


_MASSES, _SELF = np.arange(1.0, 8), np.eye(7)


def _pleiades(t: Any, y: Any, _: Any) -> Any:
    dx, dy = y[:7] - y[:7, None], y[7:14] - y[7:14, None]
    pull = (dx * dx + dy * dy + _SELF) ** -1.5
    return np.concatenate((y[14:], (dx * pull) @ _MASSES, (dy * pull) @ _MASSES))


_STARS = (
    *(3, 3, -1, -3, 2, -2, 2, 3, -3, 2, 0, 0, -4, 4),
    *(0, 0, 0, 0, 0, 1.75, -1.5, 0, 0, 0, -1.25, 1, 0, 0),
)

NON_STIFF = [
    Standard("standard/detest_a1", lambda t, y, _: -y, [1], 20),
    Standard("standard/detest_a2", lambda t, y, _: -0.5 * y**3, [1], 20),
    Standard("standard/detest_a3", lambda t, y, library: y * library.cos(t), [1], 20),
    Standard("standard/detest_a4", lambda t, y, _: y / 4 * (1 - y / 20), [1], 20),
    Standard("standard/detest_a5", lambda t, y, _: [(y[0] - t) / (y[0] + t)], [4], 20),
    _decay_chain("detest_c1", np.ones(9)),
    _decay_chain("detest_c2", np.arange(1.0, 10)),
    _heat("detest_c3", 10),
    _heat("detest_c4", 51),
    *(_kepler(f"detest_d{index + 1}", e) for index, e in enumerate((0.1, 0.3, 0.5, 0.7, 0.9))),
    Standard("standard/pleiades", _pleiades, _STARS, 3, slice(14)),
]


def _hires(t: Any, y: Any, _: Any) -> Any:
    a, b, c, d, e, f, g, h = y
    bound = 280 * f * h - 1.81 * g
    return (
        -1.71 * a + 0.43 * b + 8.32 * c + 0.0007,
        1.71 * a - 8.75 * b,
        -10.03 * c + 0.43 * d + 0.035 * e,
        8.32 * b + 1.71 * c - 1.12 * d,
        -1.745 * e + 0.43 * f + 0.43 * g,
        -280 * f * h + 0.69 * d + 1.71 * e - 0.43 * f + 0.69 * g,
        bound,
        -bound,
    )


def _robertson(t: Any, y: Any, _: Any) -> Any:
    slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return -slow, slow - fast, fast


_SPECIES = "NO2 NO O3P O3 HO2 OH HCHO CO ALD MEO2 C2O3 CO2 PAN CH3O HNO3 O1D SO2 SO4 NO3 N2O5"
_REACTIONS = """
0.35 NO2 > NO O3P; 26.6 NO O3 > NO2; 12300 HO2 NO > NO2 OH; 0.00086 HCHO > HO2 HO2 CO;
0.00082 HCHO > CO; 15000 HCHO OH > HO2 CO; 0.00013 ALD > MEO2 HO2 CO; 24000 ALD OH > C2O3;
16500 C2O3 NO > NO2 MEO2 CO2; 9000 C2O3 NO2 > PAN; 0.022 PAN > C2O3 NO2; 12000 MEO2 NO > CH3O NO2;
1.88 CH3O > HCHO HO2; 16300 NO2 OH > HNO3; 4.8e6 O3P > O3; 0.00035 O3 > O1D; 0.0175 O3 > O3P;
1e8 O1D > OH OH; 4.44e11 O1D > O3P; 1240 SO2 OH > SO4 HO2; 2.1 NO3 > NO; 5.78 NO3 > NO2 O3P;
0.0474 NO2 O3 > NO3; 1780 NO3 NO2 > N2O5; 3.12 N2O5 > NO3 NO2
"""


def _pollu() -> Standard:
    species, reactions = _SPECIES.split(), [each.split(">") for each in _REACTIONS.split(";")]
    constants = np.array([float(left.split()[0]) for left, _ in reactions])
    used = [[species.index(name) for name in left.split()[1:]] for left, _ in reactions]
    first, second = np.array([[*each, len(species)][:2] for each in used]).T
    change = np.array(
        [[b.split().count(name) - a.split().count(name) for a, b in reactions] for name in species],
        dtype=float,
    )

    def rates(t: Any, y: Any, _: Any) -> Any:
        padded = np.append(y, 1.0)
        return change @ (constants * padded[first] * padded[second])

    start = {"NO": 0.2, "O3": 0.04, "HCHO": 0.1, "CO": 0.3, "ALD": 0.01, "SO2": 0.007}
    return Standard("standard/pollu", rates, [start.get(name, 0) for name in species], 60)


def brusselator(file: str, n: int, interleaved: bool) -> Standard:
    """The state is all u, then all v. Its Jacobian is sparse if the problem file's is by arrays."""
    c = 0.02 * (n + 1) ** 2
    line = c * scipy.sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (n, n))
    diffusion = scipy.sparse.block_diag((line, line), "csc")
    dense, cells = diffusion.toarray() if interleaved else None, np.arange(n)
    places = np.concatenate((cells, cells, cells + n, cells + n)), np.tile(np.arange(2 * n), 2)
    edges = np.zeros(2 * n)
    edges[[0, n - 1, n, -1]] = c, c, 3 * c, 3 * c

    def rates(t: Any, y: Any, _: Any) -> Any:
        u, v = y[:n], y[n:]
        react = u * u * v - 3 * u
        return np.concatenate((1 + react - u, -react)) + diffusion @ y + edges

    def jacobian(t: float, y: Array) -> Any:
        u, v = y[:n], y[n:]
        entries = np.concatenate((2 * u * v - 4, u * u, 3 - 2 * u * v, -u * u))
        if dense is None:
            return diffusion + scipy.sparse.csc_matrix((entries, places))
        matrix = dense.copy()
        matrix[places] += entries
        return matrix

    start = np.append(1 + np.sin(2 * np.pi * np.arange(1, n + 1) / (n + 1)), np.full(n, 3.0))
    columns = np.arange(2 * n).reshape(2, n).T.ravel() if interleaved else None
    return Standard(file, rates, start, 10, columns, jacobian)


STIFF = [
    Standard("standard/hires", _hires, [1, 0, 0, 0, 0, 0, 0, 0.0057], 321.8122),
    _pollu(),
    Standard("standard/rober_1e11", _robertson, [1, 0, 0], 1e11, size=1e-4),
    brusselator("standard/brusselator_20", 20, interleaved=True),
]


def chain(n: int) -> Standard:
    def rates(t: Any, y: Any, _: Any) -> Any:
        stretch = np.concatenate((y[:1], y[1:n] - y[: n - 1], -y[n - 1 : n]))
        tension = stretch + stretch * stretch / 4
        return np.concatenate((y[n:], tension[1:] - tension[:-1]))

    start = np.append(0.3 * np.cos(np.arange(n) ** 2.0), np.zeros(n))
    return Standard("large/chain", rates, start, 10, slice(n))
