"""The optimisers, by their names in the config."""

from neural_ivp.config.settings import FIRST_ORDER
from neural_ivp.training.method import Method
from neural_ivp.training.optimisers.first_order import FirstOrder
from neural_ivp.training.optimisers.gauss_newton import GaussNewton
from neural_ivp.training.optimisers.lbfgs import LBFGS
from neural_ivp.training.optimisers.levenberg_marquardt import LevenbergMarquardt

METHODS: dict[str, type[Method]] = {
    "gauss_newton": GaussNewton,
    "levenberg_marquardt": LevenbergMarquardt,
    "lbfgs": LBFGS,
    **dict.fromkeys(FIRST_ORDER, FirstOrder),
}
