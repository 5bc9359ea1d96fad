"""What the study runs. Each condition changes one thing in the baseline, on two intervals."""

from dataclasses import dataclass

SEEDS = (0, 1, 2)
INITS = ("spread", "paper")
SPANS = ("full", "short")
TOLERANCE = 2e-2  # Adam's default; a run within it counts as solved
SMOOTH_PROBABILISTIC = ("sechlu", "gelu", "cauchylu", "laplacelu", "mish")
NON_PROBABILISTIC = ("tanh", "sine")

ORBITS: dict[str, tuple[str, ...]] = {
    "grid_512": ("N_T=512",),
    "grid_256": ("N_T=256",),
    "depth_3": ("depth=3",),
    "depth_1": ("depth=1",),
    "sechlu": (),
    **{
        name: (f"activation={name}",)
        for name in (*SMOOTH_PROBABILISTIC[1:], *NON_PROBABILISTIC, "relu")
    },
    "fixed_rho": ("activation.learnable=false",),
    "action": ("cost=action",),
}
"""The change that each condition on Hénon–Heiles makes. The longest come first."""

PENDULUMS = {
    "pendulum_closed": ("pi/3", "0"),
    "pendulum_open": ("-pi", "pi/2"),
    "pendulum_unstable": ("pi", "0"),
}
"""The starting angle and angular velocity of each condition on the pendulum."""


@dataclass(frozen=True)
class Condition:
    overrides: tuple[str, ...]
    sample_every: int = 100  # epochs
    target: float | None = None  # training ends once every run has been within this error


def _orbit(span: str, change: tuple[str, ...]) -> Condition:
    interval = ("system.time=[0,7.5]",) if span == "short" else ()
    return Condition(("experiment=claims", *change, *interval))


def _pendulum(span: str, phi: str, phi_dot: str) -> Condition:
    """At a constant learning rate, so that the epochs needed don't depend on the budget."""
    start = (f"system.initial.phi={phi}", f"system.initial.phi_dot={phi_dot}")
    steady = ("optimiser.schedule=constant", "optimiser.lr=3e-3", "epochs=40000")
    overrides = ("experiment=claims", "system=pendulum", *steady, *start)
    if span == "short":
        return Condition((*overrides, "system.time=[0,3]"), 10, TOLERANCE)
    return Condition(overrides, 100, TOLERANCE)


CONDITIONS = {
    **{(span, name): _orbit(span, change) for name, change in ORBITS.items() for span in SPANS},
    **{(s, name): _pendulum(s, *start) for name, start in PENDULUMS.items() for s in SPANS},
}
