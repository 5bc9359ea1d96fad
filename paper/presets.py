"""From command-line overrides to a problem and its settings, as `train.py` reads them."""

from collections.abc import Sequence

from neural_ivp.config.compatibility import settings_for
from neural_ivp.config.compose import compose
from neural_ivp.config.selection import select_problem
from neural_ivp.config.settings import Settings
from neural_ivp.problem import Problem


def prepare(overrides: Sequence[str]) -> tuple[Problem, Settings]:
    config = compose(overrides)
    problem = select_problem(config)
    return problem, settings_for(config, problem)
