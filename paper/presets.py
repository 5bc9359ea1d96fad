"""From command-line overrides to a problem and its settings, as `train.py` reads them."""

from collections.abc import Sequence

from neural_ivp.config.compose import compose
from neural_ivp.config.selection import check_compatible, select_problem
from neural_ivp.config.settings import Settings, read_settings
from neural_ivp.problem import Problem


def prepare(overrides: Sequence[str]) -> tuple[Problem, Settings]:
    config = compose(overrides)
    problem, settings = select_problem(config), read_settings(config)
    check_compatible(settings, problem)
    return problem, settings
