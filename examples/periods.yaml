# The pendulum's period against its amplitude: neural-ivp problem=examples/periods.yaml
# Each member stops at its first turning point, after half a swing.
lagrangian: phi'^2/2 + cos(phi)
parameters: {amplitude: 1}
initial: {phi: amplitude, phi': 0}
time: [0, inf]
stop: phi' > 0
let: {period: 2*t}
outputs: [period]
vary:
  amplitude: linspace(0.05, 3.1, 62)
