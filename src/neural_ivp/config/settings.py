"""The settings of a run, as checked plain data. docs/settings.md describes each one."""

from dataclasses import dataclass, field
from typing import Any

ACTIVATIONS = ("sechlu", "gelu", "cauchylu", "laplacelu", "mish", "relu", "tanh", "sine")
FIRST_ORDER = ("adam", "rmsprop", "adagrad", "sgd")
SCHEDULES = ("constant", "cosine", "exponential", "step")
INITIALISATIONS = ("spread", "paper", "xavier", "kaiming")


@dataclass(frozen=True)
class OptimiserSettings:
    name: str
    lr: float | None = None
    momentum: float | None = None
    schedule: str = "constant"
    history: int = 0
    per_coordinate: dict[str, "OptimiserSettings"] = field(default_factory=dict)
    target: str | None = None  # the path of a `torch.optim.Optimizer`, which replaces Adam
    arguments: dict[str, Any] = field(default_factory=dict)  # the target's, besides `lr`


@dataclass(frozen=True)
class CostSettings:
    name: str = "residual"
    alpha: float | dict[str, float] = 1.0
    beta: float | dict[str, float] = 1.0
    gamma: float | dict[str, float] = 1.0


@dataclass(frozen=True)
class TrainerSettings:
    accelerator: str
    threads: int
    devices: int  # on each node
    nodes: int
    checkpoint_seconds: float
    gpus: tuple[int, ...] = ()  # from `devices=[1]`; `devices` is then their count
    up_to: int = 0  # with `devices=auto`, the most ranks that the run can use; `devices` is 1

    @property
    def ranks(self) -> int:
        return self.devices * self.nodes


@dataclass(frozen=True)
class LoggerSettings:
    """Of Weights & Biases."""

    project: str
    entity: str | None
    mode: str
    tags: tuple[str, ...] = ()
    run_name: str | None = None


@dataclass(frozen=True)
class Settings:
    optimiser: OptimiserSettings
    cost: CostSettings
    trainer: TrainerSettings
    logger: LoggerSettings | None
    loggers: tuple[dict[str, Any], ...]  # Lightning's, each a `_target_` with its arguments
    callbacks: dict[str, dict[str, Any]]  # likewise, by name
    activation: str  # a built-in name, or a formula with its label, such as "a(u) = u*tanh(u)"
    rho: float
    learnable: bool
    width: int
    depth: int
    init: str
    dropout: float
    ensemble: int
    spacing: str
    N_T: int
    epochs: int
    precision: int
    compile: bool
    seed: int
    tolerance: float
    early_stop: bool
    reference: str
    verdict: str  # global or local
    samples: int  # rows of solution.csv
    sample_times: tuple[float, ...] | None  # their times, if the user listed them
    log_samples: bool  # else they are evenly spaced
    check: str | None
