# @package _global_
# The paper's initialisation, U(±√(3/n)).
width: 64
depth: 2
init: paper
