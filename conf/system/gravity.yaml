# A particle in a uniform field: q = s0 + v0*t - t^2/2.
lagrangian: q_dot^2/2 - q
initial: {q: 2, q_dot: 0.5}
time: [0, 1]
scales: {tau: 1, lambda: 1}
