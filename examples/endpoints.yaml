# The harmonic oscillator between two endpoints. Past t = π the path is a saddle of the action.
lagrangian: q'^2/2 - q^2/2
initial: {q: 0}
final: {q: 1}
time: [0, 4]
