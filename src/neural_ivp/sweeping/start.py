"""Hand a multirun to the sweeper that its config names."""

from collections.abc import Sequence

from hydra._internal.callbacks import Callbacks
from hydra.core.plugins import Plugins
from hydra.types import HydraContext

from neural_ivp.config.compose import loader
from neural_ivp.config.overrides import Override
from neural_ivp.sweeping.grid import run_grid
from neural_ivp.sweeping.multirun import Multirun, compose_multirun


def run_multirun(overrides: Sequence[Override]) -> int:
    """Returns the exit status."""
    config = compose_multirun(overrides)
    if config.hydra.runtime.choices["hydra/sweeper"] == "basic":
        # Hydra's own sweeper gives up at the first job that fails, and can't go on after a stop.
        return run_grid(Multirun.read(config, overrides))
    sweeper = Plugins.instance().instantiate_sweeper(
        hydra_context=HydraContext(config_loader=loader(), callbacks=Callbacks(config)),
        task_function=lambda _: None,  # a job is built from the ledger, not from a DictConfig
        config=config,
    )
    return int(sweeper.sweep([str(override) for override in overrides]))
