equations: [y' = -k*y*x, x'' = -x + y]
parameters: {k: 0.3}
initial: {y: 1, x: 0.5, x': 0}
initial_time: 3
time: [-2, 3]
