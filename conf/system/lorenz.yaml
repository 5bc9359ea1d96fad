# Chaotic: on the attractor an error grows tenfold every 2.5 time units or so.
equations:
  - x_dot = sigma*(y - x)
  - y_dot = x*(rho - z) - y
  - z_dot = x*y - beta*z
parameters: {sigma: 10, rho: 28, beta: 8/3}
initial: {x: 1, y: 1, z: 1}
time: [0, 10]
