# q = s0 + v0*t, which a linear network can represent exactly.
lagrangian: q_dot^2/2
initial: {q: 2, q_dot: 0.5}
time: [0, 1]
scales: {tau: 1, lambda: 1}
