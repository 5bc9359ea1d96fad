"""Other spellings of settings, which users of Lightning and W&B expect."""

from collections.abc import Collection, Mapping

from neural_ivp._errors import InputError
from neural_ivp.config.nested import Config
from neural_ivp.config.shipped import options_of


def is_label(group: str, name: object, keys: Collection[str]) -> bool:
    """Whether `GROUP.name` names a run or a user's formula, where it usually chooses an option."""
    if name in options_of(group):
        return False
    return any(key in keys for key in _MAKE_NAME_A_LABEL.get(group, ()))


_MAKE_NAME_A_LABEL = {
    "logger": ("logger", "logger._target_", "experiment"),
    "activation": ("activation.formula", "activation.cdf"),
    "optimiser": ("optimiser._target_",),
}


def without_aliases(
    config: Config, choices: Mapping[str, object], given: Collection[str]
) -> Config:
    """Move each such setting to its own key. `given` holds the keys that the user set directly."""
    trainer, logger = config.get("trainer"), config.get("logger")
    if isinstance(trainer, dict) and (epochs := trainer.pop("max_epochs", None)) is not None:
        if "epochs" in given and "trainer.max_epochs" in given and config["epochs"] != epochs:
            raise InputError("trainer.max_epochs: this is another name for epochs. Give only one.")
        if "epochs" not in given:
            config["epochs"] = epochs
    if isinstance(logger, dict) and choices.get("logger") == "wandb" != logger.get("name"):
        logger["run_name"], logger["name"] = logger.get("name"), "wandb"
    return config
