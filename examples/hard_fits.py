"""How often a fit finds the best minimum, on random problems that are hard for a local search.

python examples/hard_fits.py [fits of each kind] [first seed]

The data is a closed form plus seeded noise. A fit has found the best minimum if its sum of squares
is no larger than that of SciPy's `least_squares` on the closed form, started from the true values.
"""

import sys
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

import neural_ivp

OUTCOMES = ("best", "best, with a warning", "missed, and said so", "missed silently")


class Case(NamedTuple):
    problem: dict[str, Any]
    model: Callable[..., np.ndarray]  # of the times, then the unknowns
    truth: list[float]


def ringing(t: np.ndarray, gamma: float, omega: float, x: float, v: float) -> np.ndarray:
    w = np.sqrt(complex(omega**2 - gamma**2))
    up, down = np.exp((1j * w - gamma) * t), np.exp((-1j * w - gamma) * t)
    return (x * (up + down) / 2 + (v + gamma * x) * (up - down) / (2j * w)).real


def logistic(t: np.ndarray, r: float, b: float) -> np.ndarray:
    return 1 / (b / r + (1 - b / r) * np.exp(-r * t))


def dose(t: np.ndarray, ka: float, ke: float, d: float) -> np.ndarray:
    return d * ka * (np.exp(-ke * t) - np.exp(-ka * t)) / (ka - ke)


def oscillator(random: np.random.Generator, t: np.ndarray, omega: float, off: float) -> Case:
    """The guess of omega is wrong by the factor `off`."""
    truth = [random.uniform(0.2, 1.5) / t.max(), omega, 1, omega * random.uniform(-1, 1)]
    problem = {
        "equations": ["x'' + 2*gamma*x' + omega^2*x = 0"],
        "parameters": {"gamma": truth[0] * 2 ** random.uniform(-1, 1), "omega": omega * off},
        "initial": {"x": random.uniform(0.5, 1.5), "x'": 0},
        "fit": ["gamma", "omega", "x", "x'"],
    }
    return measure(random, t, Case(problem, ringing, truth))


def measure(random: np.random.Generator, t: np.ndarray, case: Case) -> Case:
    x = case.model(t, *case.truth)
    x = x + random.uniform(0.01, 0.05) * x.std() * random.standard_normal(len(t))
    return case._replace(problem=case.problem | {"time": [0, t.max()], "data": {"t": t, "x": x}})


def sparse(random: np.random.Generator) -> Case:
    """8 to 14 random times in 6 to 16 periods."""
    t = np.sort(random.uniform(0, random.uniform(6, 16), random.integers(8, 15)))
    return oscillator(random, t, 2 * np.pi, 1.6 ** random.uniform(-1, 1))


def aliased(random: np.random.Generator) -> Case:
    """12 to 20 nearly even times, 0.55 to 0.95 periods apart."""
    count = random.integers(12, 21)
    steps = np.arange(1, count + 1) + random.uniform(0, 0.2) * random.uniform(-1, 1, count)
    return oscillator(
        random, steps * random.uniform(0.55, 0.95), 2 * np.pi, 1.6 ** random.uniform(-1, 1)
    )


def badly_scaled(random: np.random.Generator) -> Case:
    """25 even times, and guesses that are wrong by factors of 10 to a million."""
    t, off = np.linspace(0.04, 1, 25), 10 ** (random.uniform(1, 6, 2) * random.choice([-1, 1], 2))
    kind = random.integers(3)
    if kind == 0:
        return oscillator(random, t, random.uniform(8, 25), min(off[0], 1 / off[0]))
    if kind == 1:
        truth = [r := random.uniform(12, 25), r * 10 ** random.uniform(-3.5, -2)]
        guesses = {"r": r * 3 ** random.uniform(-1, 1), "b": truth[1] * off[0]}
        problem = {"equations": ["x' = r*x - b*x^2"], "initial": {"x": 1}, "fit": ["r", "b"]}
        return measure(random, t, Case(problem | {"parameters": guesses}, logistic, truth))
    truth = [random.uniform(8, 20), random.uniform(1, 3), 100]
    problem = {
        "equations": ["d' = -ka*d", "x' = ka*d - ke*x"],
        "parameters": {"ka": truth[0] * off[0], "ke": truth[1] * off[1]},
        "initial": {"d": 50, "x": 0},
        "fit": ["ka", "ke", "d"],
    }
    return measure(random, t, Case(problem, dose, truth))


def is_best(case: Case, values: list[float]) -> bool:
    t, x = case.problem["data"].values()
    best = least_squares(lambda p: case.model(t, *p) - x, case.truth, x_scale="jac")
    return bool(np.sum((case.model(t, *values) - x) ** 2) <= 1.01 * 2 * best.cost)


def outcome(case: Case) -> str:
    solution = neural_ivp.solve(case.problem, reference="none")
    warned = solution.status != "converged" or "Warning" in solution.message
    if is_best(case, list(solution.fitted.values())):
        return OUTCOMES[warned]
    return OUTCOMES[3 - warned]


if __name__ == "__main__":
    count, first = (int(word) for word in [*sys.argv[1:], *["20", "0"][len(sys.argv) - 1 :]])
    for kind in (sparse, aliased, badly_scaled):
        cases = (kind(np.random.default_rng(seed)) for seed in range(first, first + count))
        counts = Counter(map(outcome, cases))
        print(kind.__name__, {name: counts[name] for name in OUTCOMES}, flush=True)
