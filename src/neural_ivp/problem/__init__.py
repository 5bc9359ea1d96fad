"""From a problem file to compiled equations of motion. This imports neither torch nor SciPy.

text, document     bytes -> plain data of the right shape (yaml_reader)
syntax, formulas   a formula -> a graph of real expressions (graph, calculus, complex_pairs)
equations, isolate the graphs -> each coordinate's highest derivative, solved for
program, dynamics  the graphs -> functions of NumPy arrays or torch tensors
problem            ties these together with the values (constants, checks, scales)
table, quantities  the keys data and fit; variation is a problem as a function of its numbers
"""

from neural_ivp.problem.dynamics import Dynamics
from neural_ivp.problem.problem import Problem, read_problem
from neural_ivp.problem.scales import Scales

__all__ = ["Dynamics", "Problem", "Scales", "read_problem"]
