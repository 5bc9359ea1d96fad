# @package _global_
spacing: chebyshev
N_T: 64
