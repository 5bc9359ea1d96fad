"""Audit Euler's method, leapfrog and RK4 on the chaotic Hénon–Heiles orbit.

python examples/audit_integrators.py [FOLDER]

It writes each trajectory as a CSV file, for `check=`, and a figure of the three errors.
"""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import neural_ivp

STEP, END, TOLERANCE = 0.01, 60.0, 1e-4

Method = Callable[[np.ndarray, float], np.ndarray]


def force(q: np.ndarray) -> np.ndarray:
    x, y = q
    return np.array([-x - 2 * x * y, -y - x * x + y * y])


def rate(state: np.ndarray) -> np.ndarray:
    return np.array([state[1], force(state[0])])


def euler(state: np.ndarray, h: float) -> np.ndarray:
    return state + h * rate(state)


def leapfrog(state: np.ndarray, h: float) -> np.ndarray:
    half = state[1] + h / 2 * force(state[0])
    q = state[0] + h * half
    return np.array([q, half + h / 2 * force(q)])


def rk4(state: np.ndarray, h: float) -> np.ndarray:
    k1 = rate(state)
    k2 = rate(state + h / 2 * k1)
    k3 = rate(state + h / 2 * k2)
    return state + h / 6 * (k1 + 2 * k2 + 2 * k3 + rate(state + h * k3))


@np.errstate(all="ignore")  # Euler's orbit gains energy, and may escape to infinity
def integrate(method: Method, start: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The positions, (len(t), 2), from `start`, which holds the position and the velocity."""
    states = [start]
    for h in np.diff(t):
        states.append(method(states[-1], h))
    return np.array(states)[:, 0]


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    solution = neural_ivp.solve("henon", system={"time": [0, END]}, reference="none")
    print(f"The networks' own estimated error is {solution.error_estimate:.0e}.")
    t = np.linspace(0, END, round(END / STEP) + 1)
    ours = solution(t).numpy()
    start = np.array([ours[0], solution.velocity(0).numpy()[0]])
    figure = Figure((8, 4), layout="constrained")
    axes = figure.subplots()
    print(f"{'method':10}{'error':>10}   within {TOLERANCE:g} until")
    for method in (euler, leapfrog, rk4):
        name, theirs = method.__name__, integrate(method, start, t)
        path = folder / f"{name}.csv"
        np.savetxt(path, np.column_stack((t, theirs)), delimiter=",", header="t,x,y", comments="")
        audit = solution.check(path, tolerance=TOLERANCE)
        print(f"{name:10}{audit.error:10.1e}   t = {audit.valid_until:g}")
        errors = (np.abs(theirs - ours) / np.abs(ours).max(axis=0)).max(axis=1)
        axes.plot(t[1:], np.minimum(errors[1:], 1e3), label=name)
    axes.axhline(TOLERANCE, color="grey", linestyle=":", label="tolerance")
    axes.set(xlabel="t", ylabel="relative error", yscale="log", xlim=(0, END), ylim=(1e-13, 10))
    axes.set_title(f"Hénon–Heiles at E = 1/6, with a step of {STEP}")
    axes.legend(loc="lower right", ncols=4)
    figure.savefig(folder / "integrators.png", dpi=130)
    print(f"The trajectories and integrators.png are in {folder}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "outputs/integrators"))
