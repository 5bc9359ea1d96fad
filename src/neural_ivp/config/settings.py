"""The settings of a run, as checked plain data. docs/settings.md describes each one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from neural_ivp.config.section import Section

ACTIVATIONS = ("sechlu", "gelu", "cauchylu", "laplacelu", "mish", "relu", "tanh", "sine")
FIRST_ORDER = ("adam", "rmsprop", "adagrad", "sgd")
LEAST_SQUARES = ("gauss_newton", "levenberg_marquardt")
OPTIMISERS = (*LEAST_SQUARES, "lbfgs", *FIRST_ORDER)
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

    @property
    def ranks(self) -> int:
        return self.devices * self.nodes


@dataclass(frozen=True)
class LoggerSettings:
    project: str
    entity: str | None
    mode: str


@dataclass(frozen=True)
class Settings:
    optimiser: OptimiserSettings
    cost: CostSettings
    trainer: TrainerSettings
    logger: LoggerSettings | None
    activation: str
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
    samples: int
    check: str | None


def read_settings(config: Mapping[str, Any]) -> Settings:
    """Check a composed config. Raises `InputError` for a bad value, or a key of no use."""
    root = Section(config)
    activation = root.section("activation")
    depth = root.integer("depth", 0, 64)
    if (precision := root.get("precision")) not in (32, 64):
        root.refuse("precision", "expected 32 or 64.")
    settings = Settings(
        optimiser=_optimiser(root.section("optimiser")),
        cost=_cost(root.section("cost")),
        trainer=_trainer(root.section("trainer")),
        logger=_logger(root.section("logger")),
        activation=activation.choice("name", ACTIVATIONS),
        rho=activation.positive("rho"),
        learnable=activation.flag("learnable"),
        width=root.integer("width", 1, 4096) if depth else 1,
        depth=depth,
        init=root.choice("init", INITIALISATIONS),
        dropout=root.fraction("dropout"),
        ensemble=root.integer("ensemble", 1, 10_000),
        spacing=root.choice("spacing", ("uniform", "chebyshev")),
        N_T=root.integer("N_T", 1, 1_000_000),
        epochs=root.integer("epochs", 1, 10**9),
        precision=int(precision),
        compile=root.flag("compile"),
        seed=root.integer("seed", 0, 2**63 - 1),
        tolerance=1e-8 if root.get("tolerance") is None else root.positive("tolerance"),
        early_stop=root.flag("early_stop"),
        reference=root.choice("reference", ("auto", "rk4", "none")),
        samples=root.integer("samples", 2, 10_000_000),
        check=None if root.get("check") is None else root.path("check"),
    )
    if not depth:
        _refuse_for_linear(settings, root, activation)
    _refuse_for_optimiser(settings, root, activation)
    if (ranks := settings.trainer.ranks) > settings.N_T + 1:
        root.refuse("N_T", f"{ranks} devices need a point each. Use fewer, or a larger N_T.")
    for key in ("system", "problem", "resume", "cluster"):  # these are read by the entry points
        root.get(key)
    activation.finish()
    root.finish()
    return settings


def _optimiser(section: Section) -> OptimiserSettings:
    name = section.choice("name", OPTIMISERS)
    values: dict[str, Any] = {}
    if name == "lbfgs":
        values = {"lr": section.positive("lr"), "history": section.integer("history", 1, 10_000)}
    elif name in FIRST_ORDER:
        values = {"schedule": section.choice("schedule", SCHEDULES)}
        if name != "sgd" or section.get("lr") is not None:
            values["lr"] = section.positive("lr")
        if name in ("sgd", "rmsprop") and section.get("momentum") is not None:
            values["momentum"] = section.fraction("momentum")
        values["per_coordinate"] = _per_coordinate(section)
    section.finish(f"{name} has no such setting.")
    return OptimiserSettings(name, **values)


def _per_coordinate(parent: Section) -> dict[str, OptimiserSettings]:
    """Each coordinate's optimiser, which inherits the settings that it doesn't change."""
    section = parent.section("per_coordinate")
    result = {}
    for coordinate in section.values:
        own = section.section(coordinate)
        if "name" in own.values:
            own.choice("name", FIRST_ORDER)
        shared = ["name", "lr", "schedule"] + (["momentum"] if "name" not in own.values else [])
        own.values = {key: parent.values.get(key) for key in shared} | dict(own.values)
        if "per_coordinate" in own.values:
            own.refuse("per_coordinate", "a coordinate has one optimiser. Leave this out.")
        result[coordinate] = _optimiser(own)
    return result


def _cost(section: Section) -> CostSettings:
    name = section.choice("name", ("residual", "action"))
    weights: dict[str, Any] = {}
    for key in ("alpha", "beta", "gamma") if name == "residual" else ("beta", "gamma"):
        if isinstance(section.get(key), Mapping):
            each = section.section(key)
            weights[key] = {coordinate: each.positive(coordinate) for coordinate in each.values}
        else:
            weights[key] = section.positive(key)
    section.finish(f"the {name} cost has no such setting.")
    return CostSettings(name, **weights)


def _trainer(section: Section) -> TrainerSettings:
    trainer = TrainerSettings(
        accelerator=section.choice("accelerator", ("cpu", "gpu", "auto")),
        threads=section.integer("threads", 1, 1024),
        devices=section.integer("devices", 1, 1024),
        nodes=section.integer("nodes", 1, 100_000),
        checkpoint_seconds=section.positive("checkpoint_seconds"),
    )
    section.finish()
    return trainer


def _logger(section: Section) -> LoggerSettings | None:
    logger = None
    if section.choice("name", ("none", "wandb")) == "wandb":
        logger = LoggerSettings(
            project=section.text("project"),
            entity=None if section.get("entity") is None else section.text("entity"),
            mode=section.choice("mode", ("auto", "online", "offline")),
        )
    section.finish("this logger has no such setting.")
    return logger


def _refuse_for_linear(settings: Settings, root: Section, activation: Section) -> None:
    reason = "the linear network q = wt + b has no hidden layers. Leave this setting out."
    if root.get("width") is not None:
        root.refuse("width", f"{reason} For depth 0, use network=linear.")
    for section, key, unused in (
        (activation, "name", settings.activation != "sechlu"),
        (activation, "rho", settings.rho != 1),
        (root, "dropout", settings.dropout > 0),
        (root, "init", settings.init == "spread"),
    ):
        if unused:
            section.refuse(key, reason)
    if settings.optimiser.name == "gauss_newton":
        root.refuse("depth", "gauss_newton needs hidden layers. Use optimiser=sgd.")


def _refuse_for_optimiser(settings: Settings, root: Section, activation: Section) -> None:
    name = settings.optimiser.name
    windowed, squares = name == "gauss_newton", name in LEAST_SQUARES
    for section, key, unusable, reason in (
        (activation, "learnable", windowed and settings.learnable, "trains only the output layer"),
        (root, "precision", squares and settings.precision != 64, "needs float64"),
        (root, "compile", squares and settings.compile, "has nothing to compile"),
        (root, "dropout", name not in FIRST_ORDER and settings.dropout > 0, "needs a fixed cost"),
        (root, "ensemble", name not in FIRST_ORDER and settings.ensemble > 1, "trains one network"),
        (root.section("cost"), "name", squares and settings.cost.name == "action", "needs squares"),
    ):
        if unusable:
            section.refuse(key, f"{name} {reason}. Leave this setting out, or use optimiser=adam.")
    if squares and settings.N_T > 4096:
        root.refuse("N_T", f"{name} factorises a dense matrix, and takes N_T up to 4096.")
    if squares and settings.trainer.ranks > 1:
        root.section("trainer").refuse(
            "devices",
            f"{name} can't be shared out over several devices: it factorises one small matrix. "
            "Use one device, or optimiser=adam.",
        )
