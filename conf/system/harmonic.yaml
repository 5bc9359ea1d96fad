# The harmonic oscillator: q = s0*cos(t) + v0*sin(t).
lagrangian: q_dot^2/2 - q^2/2
initial: {q: 0.5, q_dot: 1}
time: [0, 10]
scales: {tau: 1, lambda: 1}
