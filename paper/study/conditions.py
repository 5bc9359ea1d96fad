"""What the study runs. Each condition changes one thing in the baseline."""

from dataclasses import dataclass

from paper.study.batch import Start

SEEDS = (0, 1, 2)
INITS = ("spread", "paper")
TOLERANCE = 2e-2  # Adam's default; a run within it counts as solved
SMOOTH_PROBABILISTIC = ("sechlu", "gelu", "cauchylu", "laplacelu", "mish")
NON_PROBABILISTIC = ("tanh", "sine")


@dataclass(frozen=True)
class Condition:
    overrides: tuple[str, ...]
    inits: tuple[str, ...] = INITS
    sample_every: int = 200
    target: float | None = None  # training ends once every run has been within this error

    @property
    def starts(self) -> list[Start]:
        return [Start(init, seed) for init in self.inits for seed in SEEDS]


def _henon(*overrides: str, inits: tuple[str, ...] = INITS) -> Condition:
    return Condition(("experiment=claims", *overrides), inits)


def _pendulum(phi: str, phi_dot: str) -> Condition:
    """At a constant learning rate, so that the epochs needed don't depend on the budget."""
    start = (f"system.initial.phi={phi}", f"system.initial.phi_dot={phi_dot}")
    overrides = ("experiment=claims", "system=pendulum", "optimiser.schedule=constant", *start)
    return Condition(overrides, sample_every=100, target=TOLERANCE)


CONDITIONS = {
    "sechlu": _henon(),
    "gelu": _henon("activation=gelu"),
    "tanh": _henon("activation=tanh"),
    "grid_256": _henon("N_T=256", inits=("spread",)),
    "fixed_rho": _henon("activation.learnable=false"),
    "pendulum_closed": _pendulum("pi/3", "0"),
    "pendulum_open": _pendulum("-pi", "pi/2"),
    "pendulum_unstable": _pendulum("pi", "0"),
    "action": _henon("cost=action"),
    "relu": _henon("activation=relu"),
    "sine": _henon("activation=sine"),
    "mish": _henon("activation=mish"),
    "cauchylu": _henon("activation=cauchylu"),
    "laplacelu": _henon("activation=laplacelu"),
    "depth_3": _henon("depth=3"),
    "depth_1": _henon("depth=1"),
    "grid_512": _henon("N_T=512", inits=("spread",)),
}
