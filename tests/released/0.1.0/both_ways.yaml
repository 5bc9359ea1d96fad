equations: [x'' = -k*sign(x)]
parameters: {k: 2}
initial: {x: 1, x': 0}
initial_time: 0
time: [-4, 4]
