# @package _global_
spacing: uniform
N_T: 256
