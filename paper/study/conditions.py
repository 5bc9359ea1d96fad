"""What the study runs. Each condition changes one thing in the baseline."""

from dataclasses import dataclass

SEEDS = (0, 1, 2)
INITS = ("spread", "paper")
SAMPLE_EVERY = 100  # epochs
TOLERANCE = 2e-2  # Adam's default; a run within it counts as solved
SMOOTH_PROBABILISTIC = ("sechlu", "gelu", "cauchylu", "laplacelu", "mish")
NON_PROBABILISTIC = ("tanh", "sine")


@dataclass(frozen=True)
class Condition:
    overrides: tuple[str, ...]
    target: float | None = None  # training ends once every run has been within this error


def _henon(*overrides: str) -> Condition:
    return Condition(("experiment=claims", *overrides))


def _pendulum(phi: str, phi_dot: str) -> Condition:
    """At a constant learning rate, so that the epochs needed don't depend on the budget."""
    start = (f"system.initial.phi={phi}", f"system.initial.phi_dot={phi_dot}")
    steady = ("optimiser.schedule=constant", "optimiser.lr=3e-3", "epochs=20000")
    return Condition(("experiment=claims", "system=pendulum", *steady, *start), target=TOLERANCE)


CONDITIONS = {
    "sechlu": _henon(),
    **{
        name: _henon(f"activation={name}")
        for name in (*SMOOTH_PROBABILISTIC[1:], *NON_PROBABILISTIC, "relu")
    },
    "fixed_rho": _henon("activation.learnable=false"),
    "action": _henon("cost=action"),
    "pendulum_closed": _pendulum("pi/3", "0"),
    "pendulum_open": _pendulum("-pi", "pi/2"),
    "pendulum_unstable": _pendulum("pi", "0"),
    "depth_3": _henon("depth=3"),
    "depth_1": _henon("depth=1"),
    "grid_256": _henon("N_T=256"),
    "grid_512": _henon("N_T=512"),
}
