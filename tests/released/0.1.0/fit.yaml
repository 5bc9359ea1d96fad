equations: [x'' + 2*gamma*x' + omega^2*x = 0]
parameters: {gamma: 0.3, omega: 1.4}
initial: {x: 1, x': -0.15}
time: [0, 6]
data: ringing.csv
fit: [gamma, omega]
