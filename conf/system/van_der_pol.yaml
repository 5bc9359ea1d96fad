# A relaxation oscillator. It is stiff for large mu, with a period near 1.6*mu.
equations:
  - x_ddot = mu*(1 - x^2)*x_dot - x
parameters: {mu: 5}
initial: {x: 2, x_dot: 0}
time: [0, 30]
