"""The Optuna sweeper, `hydra/sweeper=optuna`.

Every Hydra program in the environment imports this module at its start, so it imports little.
"""

from typing import Any

from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig


class OptunaSweeper(Sweeper):
    def __init__(self, **settings: Any) -> None:
        self.settings = settings

    def setup(
        self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig
    ) -> None:
        self.config = config

    def sweep(self, arguments: list[str]) -> int:
        """Returns the exit status."""
        from neural_ivp.config.overrides import Override
        from neural_ivp.sweeping.multirun import Multirun
        from neural_ivp.sweeping.study import StudySettings, run_study

        assert self.config is not None
        multirun = Multirun.read(self.config, [Override.read(argument) for argument in arguments])
        return run_study(multirun, StudySettings.read(self.settings))
