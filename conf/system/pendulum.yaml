# A pendulum at any angle, with time in units of sqrt(length/g).
lagrangian: phi_dot^2/2 - (1 - cos(phi))
initial: {phi: pi/3, phi_dot: 0}
time: [0, 10]
scales: {tau: 1, lambda: 1}
