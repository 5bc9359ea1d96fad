# @package _global_
width: 32
depth: 2
init: spread
