equations: [x' = k*x^2]
parameters: {k: 1}
initial: {x: 1}
time: [0, 2]
