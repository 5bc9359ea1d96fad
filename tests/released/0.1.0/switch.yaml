equations: ["x'' = -where(x < 0, k, 1)*x + where(t < 2, F, 0)"]
parameters: {k: 4, F: 0.3}
initial: {x: 1, x': 0}
time: [0, 8]
