equations: [x''' = -k*x']
parameters: {k: 2}
initial: {x: 1, x': 0, x'': 1}
time: [0, 3]
