"""From a document to a `Problem`: equations of motion, boundary values and scales."""

from neural_ivp.problem.dynamics import Dynamics
from neural_ivp.problem.problem import Problem
from neural_ivp.problem.reading import read_problem
from neural_ivp.problem.scales import Scales

__all__ = ["Dynamics", "Problem", "Scales", "read_problem"]
