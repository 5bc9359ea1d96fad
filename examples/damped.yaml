# A ringing oscillator, of which only the position is measured. All four guesses are off by a
# factor of three. The data is synthetic (make_data.py): gamma = 0.15, omega = 2, x = 1, x' = 0.6.
equations:
  - x'' + 2*gamma*x' + omega^2*x = 0
parameters: {gamma: 0.05, omega: 6}
initial: {x: 3, x': 0.2}
time: [0, 20]
data: damped.csv
fit: [gamma, omega, x, x']
