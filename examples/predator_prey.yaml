# Two populations, counted at irregular times, with gaps and uncertainties.
# The data is synthetic (make_data.py): a = 1.1, b = 0.4, c = 0.4, d = 0.1, prey = 10, predators = 5.
equations:
  - prey' = a*prey - b*prey*predators
  - predators' = d*prey*predators - c*predators
parameters: {a: 0.5, b: 1, c: 1, d: 0.05}
initial: {prey: 8, predators: 4}
time: [0, 30]
data: predator_prey.csv
fit: [a, b, c, d, prey, predators]
