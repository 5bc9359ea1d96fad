equations: [1j*g' = W/2*e, 1j*e' = W/2*g + D*e]
parameters: {W: 2, D: 1}
initial: {g: 1, e: 0}
time: [0, 3]
