lagrangian: q'^2/2 + k*cos(q)
parameters: {k: 1}
initial: {q: 0}
final: {q: 1}
time: [0, 3]
