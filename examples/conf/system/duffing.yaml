# A system is a problem file that the command finds by name: system=duffing
lagrangian: x_dot^2/2 - x^2/2 - stiffening*x^4/4
parameters: {stiffening: 0.5}
initial: {x: 1, x_dot: 0}
time: [0, 5]
