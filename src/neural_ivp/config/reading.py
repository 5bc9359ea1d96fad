"""From a config to `Settings`, with each value checked."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from neural_ivp.config.activation_formula import LABELS, derive, slope_at_zero
from neural_ivp.config.registry import DEFAULT_TOLERANCE, SOLVERS, optimisers_for
from neural_ivp.config.section import Section
from neural_ivp.config.settings import (
    ACTIVATIONS,
    FIRST_ORDER,
    INITIALISATIONS,
    SCHEDULES,
    CostSettings,
    LoggerSettings,
    OptimiserSettings,
    Settings,
    TrainerSettings,
)
from neural_ivp.config.shipped import options_of
from neural_ivp.config.wrong_guesses import refuse_wrong_guesses
from neural_ivp.problem.boundary import Task

_OPTIMISERS = optimisers_for("initial")
_MOST_SAMPLES = 10_000_000
_LOG_SAMPLES = 1001


def read_settings(config: Mapping[str, Any], task: Task = "initial") -> Settings:
    """Check a composed config. Raises `InputError` for a bad value, or a key of no use."""
    refuse_wrong_guesses(config)
    root = Section(config)
    activation = root.section("activation")
    optimiser = _optimiser(root.section("optimiser"))
    solver = SOLVERS["initial", optimiser.name]
    shallowest = int("linear" in solver.refuses and root.get("depth") != 0)  # 0 has its own message
    depth = root.integer("depth", shallowest, 64)
    if (precision := root.get("precision")) not in (32, 64):
        root.refuse("precision", "expected 32 or 64.")
    steps = root.integer("N_T", 1, solver.most_steps, f" {optimiser.name} takes N_T up to that.")
    given = root.get("tolerance") is not None
    settings = Settings(
        optimiser=optimiser,
        cost=_cost(root.section("cost")),
        trainer=_trainer(root.section("trainer"), steps + 1),
        **_loggers(root.section("logger")),
        callbacks=_callbacks(root.section("callbacks")),
        activation=_activation(activation),
        rho=activation.positive("rho"),
        learnable=activation.flag("learnable"),
        width=root.integer("width", 1, 4096) if depth else 1,
        depth=depth,
        init=root.choice("init", INITIALISATIONS),
        dropout=root.fraction("dropout"),
        ensemble=root.integer("ensemble", 1, 10_000),
        spacing=root.choice("spacing", ("uniform", "chebyshev")),
        N_T=steps,
        epochs=root.integer("epochs", 1, 10**9),
        precision=int(precision),
        compile=root.flag("compile"),
        seed=root.integer("seed", 0, 2**63 - 1),
        tolerance=root.positive("tolerance") if given else DEFAULT_TOLERANCE[task],
        early_stop=root.flag("early_stop"),
        reference=root.choice("reference", ("auto", "rk4", "none")),
        verdict=root.choice("verdict", ("global", "local")),
        **_samples(root),
        check=None if root.get("check") is None else root.path("check"),
    )
    if not depth and "linear" not in solver.refuses:
        _refuse_for_linear(settings, root, activation)
    own = settings.activation not in ACTIVATIONS
    if own and settings.init == "xavier" and not slope_at_zero(settings.activation):
        root.refuse("init", "this divides by the slope at u = 0, which is 0. Use init=spread.")
    if (ranks := settings.trainer.ranks) > settings.N_T + 1:
        root.refuse("N_T", f"{ranks} devices need a point each. Use fewer, or a larger N_T.")
    for key in ("system", "problem", "resume", "cluster", "hydra"):  # the entry points read these
        root.get(key)
    root.get("width")  # at depth 0, the registry refuses the depth instead
    activation.finish()
    root.finish()
    return settings


def _activation(section: Section) -> str:
    """A formula takes the place of the named activation."""
    kinds = [kind for kind in LABELS if section.get(kind) is not None]
    if not kinds:
        return section.choice("name", ACTIVATIONS)
    if len(kinds) > 1:
        section.refuse("cdf", "give formula or cdf, not both. A cdf stands for u*cdf(u).")
    if not isinstance(text := section.get(kinds[0]), str):
        section.refuse(kinds[0], "expected a formula of u as text, such as u*tanh(u).")
    section.get("name")
    derive(labelled := LABELS[kinds[0]] + " ".join(text.split()))
    return labelled


def _optimiser(section: Section) -> OptimiserSettings:
    if section.get("_target_") is not None:
        return _own_optimiser(section)
    name = section.choice("name", _OPTIMISERS)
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


def _own_optimiser(section: Section) -> OptimiserSettings:
    """A `_target_` in Adam's place. Its constructor is what refuses a misspelt argument."""
    if section.get("name") != "adam" and section.get("name") in _OPTIMISERS:
        section.refuse("_target_", "this takes the place of Adam. Add optimiser=adam.")
    own = ("_target_", "_partial_", "name", "lr", "schedule", "per_coordinate")
    return OptimiserSettings(
        "adam",
        lr=section.positive("lr"),
        schedule=section.choice("schedule", SCHEDULES),
        per_coordinate=_per_coordinate(section),
        target=section.target(),
        arguments={key: value for key, value in section.values.items() if key not in own},
    )


def _per_coordinate(parent: Section) -> dict[str, OptimiserSettings]:
    """Each coordinate's optimiser, which inherits the settings that it doesn't change."""
    section = parent.section("per_coordinate")
    result = {}
    for coordinate in section.values:
        own = section.section(coordinate)
        if "per_coordinate" in own.values:
            own.refuse("per_coordinate", "a coordinate has one optimiser. Leave this out.")
        if "name" in own.values:
            own.choice("name", FIRST_ORDER)
        same_kind = "name" not in own.values and "_target_" not in own.values
        shared = parent.values.keys() - {"per_coordinate"} if same_kind else ("lr", "schedule")
        own.values = {key: parent.values.get(key) for key in shared} | dict(own.values)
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


def _trainer(section: Section, most_ranks: int) -> TrainerSettings:
    given, ids = section.get("devices"), ()
    if isinstance(given, list | tuple):
        ids = tuple(given)
        if not ids or not all(type(n) is int and n >= 0 and ids.count(n) == 1 for n in ids):
            section.refuse("devices", "expected GPUs' numbers, each once, such as [0,2].")
    elif isinstance(given, str) and given != "auto":
        section.refuse("devices", "expected a count, a list such as [0,2], or auto.")
    every = given in ("auto", -1)
    trainer = TrainerSettings(
        accelerator=section.choice("accelerator", ("cpu", "gpu", "auto")),
        threads=section.integer("threads", 1, 1024),
        devices=len(ids) if ids else 1 if every else section.integer("devices", 1, 1024),
        nodes=section.integer("nodes", 1, 100_000),
        checkpoint_seconds=section.positive("checkpoint_seconds"),
        gpus=ids,
        up_to=most_ranks if every else 0,
    )
    if ids and trainer.accelerator == "cpu":
        section.refuse("devices", "a list names GPUs. Add trainer=gpu, or give a count.")
    section.get("max_epochs")  # it has been moved to `epochs`, but a misspelling gets the hint
    section.finish()
    return trainer


def _loggers(section: Section) -> dict[str, Any]:
    if section.get("_target_") is not None:
        section.target()
        own = {k: v for k, v in section.values.items() if (k, v) != ("name", "none")}
        return {"logger": None, "loggers": (own,)}
    wandb = None
    if section.choice("name", options_of("logger")) == "wandb":
        wandb = LoggerSettings(
            project=section.text("project"),
            entity=None if section.get("entity") is None else section.text("entity"),
            mode=section.choice("mode", ("auto", "online", "offline")),
            tags=section.words("tags"),
            run_name=None if section.get("run_name") is None else section.text("run_name"),
        )
    elif section.get("name") != "none":
        section.target()
    section.finish("this logger has no such setting.")
    return {"logger": wandb, "loggers": ()}


def _callbacks(section: Section) -> dict[str, dict[str, Any]]:
    """A callback that is set to null is left out."""
    if "_target_" in section.values:
        section.refuse("_target_", "each callback needs a name. Write callbacks.NAME._target_.")
    each = {name: section.section(name) for name, own in section.values.items() if own is not None}
    return {name: {**own.values, "_target_": own.target()} for name, own in each.items()}


def _samples(root: Section) -> dict[str, Any]:
    """A count, a list of times, `log`, or `{log: count}`."""
    given, times = root.get("samples"), None
    if hasattr(given, "tolist"):  # an array or a tensor
        given = given.tolist()
    if isinstance(given, list | tuple | range):
        if not given or not all(isinstance(t, Real) and math.isfinite(t) for t in given):
            root.refuse("samples", "expected one or more finite times, such as [0,0.5,2].")
        count, times = len(given), tuple(map(float, given))
    elif isinstance(given, Mapping):
        section = root.section("samples")
        section.get("log")
        section.finish()
        count = section.integer("log", 2, _MOST_SAMPLES)
    elif given in ("log", "logarithmic"):
        count = _LOG_SAMPLES
    elif isinstance(given, str):
        root.refuse("samples", "expected a count, a list of times, log, or samples.log=COUNT.")
    else:
        count = root.integer("samples", 2, _MOST_SAMPLES)
    return {
        "samples": count,
        "sample_times": times,
        "log_samples": isinstance(given, Mapping | str),
    }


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
