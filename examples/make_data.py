"""Write the examples' synthetic measurements: a known solution, plus seeded Gaussian noise."""

from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

HERE = Path(__file__).parent


def damped(generator: np.random.Generator) -> list[str]:
    gamma, omega, x, v = 0.15, 2.0, 1.0, 0.6
    t = np.sort(generator.uniform(0, 20, 40)).round(3)
    w = np.sqrt(omega**2 - gamma**2)
    exact = np.exp(-gamma * t) * (x * np.cos(w * t) + (v + gamma * x) / w * np.sin(w * t))
    measured = exact + 0.02 * generator.standard_normal(len(t))
    return ["t [s],x [m]", *(f"{a:.3f},{b:.4f}" for a, b in zip(t, measured, strict=True))]


def predator_prey(generator: np.random.Generator) -> list[str]:
    def rates(t: float, y: np.ndarray) -> list[float]:
        return [1.1 * y[0] - 0.4 * y[0] * y[1], 0.1 * y[0] * y[1] - 0.4 * y[1]]

    t = np.sort(generator.uniform(0, 30, 36)).round(2)
    exact = solve_ivp(rates, (0, 30), [10, 5], "DOP853", t, rtol=1e-12, atol=1e-12).y.T
    sigmas = (0.1 + 0.05 * exact).round(2)
    measured = exact + sigmas * generator.standard_normal(exact.shape)
    missed = generator.integers(0, 8, len(t))  # at one time in four, one species goes uncounted
    lines = ["t,prey,sigma_prey,predators,sigma_predators"]
    for time, values, errors, gap in zip(t, measured, sigmas, missed, strict=True):
        cells = ["," if i == gap else f"{values[i]:.2f},{errors[i]:.2f}" for i in range(2)]
        lines.append(",".join([f"{time:.2f}", *cells]))
    return lines


if __name__ == "__main__":
    for make in (damped, predator_prey):
        lines = ["# Synthetic data, from make_data.py", *make(np.random.default_rng(0))]
        (HERE / f"{make.__name__}.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
