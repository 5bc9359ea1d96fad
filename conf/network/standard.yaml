# @package _global_
width: 64
depth: 2
init: spread
