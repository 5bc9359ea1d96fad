"""How often do a fit's error bars cover the truth? Fit many synthetic data sets, and count.

python examples/coverage.py [DATA_SETS]
"""

import sys

import numpy as np

import neural_ivp

TRUTH = {"gamma": 0.15, "omega": 2.0, "x": 1.0}
NOISE, READINGS, END = 0.03, 40, 10.0


def deviations(seed: int, stated: bool) -> np.ndarray:
    """(fitted − true) / standard error, for a damped oscillator that is released from rest."""
    generator = np.random.default_rng([seed, stated])
    gamma, omega, x = TRUTH.values()
    t, w = generator.uniform(0, END, READINGS), np.sqrt(omega**2 - gamma**2)
    exact = x * np.exp(-gamma * t) * (np.cos(w * t) + gamma / w * np.sin(w * t))
    sigma = NOISE * (generator.uniform(0.5, 1.5, READINGS) if stated else np.ones(READINGS))
    data = {"t": t, "x": exact + sigma * generator.standard_normal(READINGS)}
    problem = {
        "equations": ["x'' + 2*gamma*x' + omega^2*x = 0"],
        "parameters": {"gamma": 0.2, "omega": 2.03},
        "initial": {"x": 0.95, "x'": 0},
        "time": [0, END],
        "data": data | ({"sigma_x": sigma} if stated else {}),
        "fit": list(TRUTH),
    }
    solution = neural_ivp.solve(problem, reference="none")
    return np.array(
        [(solution.fitted[n] - v) / solution.standard_errors[n] for n, v in TRUTH.items()]
    )


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    print(f"{'uncertainties':15}{'unknown':9}{'within 1':>9}{'within 2':>10}")
    for stated in (True, False):
        found = np.abs([deviations(seed, stated) for seed in range(count)])
        for name, own in zip(TRUTH, found.T, strict=True):
            kind = "stated" if stated else "estimated"
            print(f"{kind:15}{name:9}{np.mean(own < 1):9.1%}{np.mean(own < 2):10.1%}")
