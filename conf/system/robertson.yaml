# Stiff chemical kinetics, with rate constants nine orders of magnitude apart.
equations:
  - a_dot = -k1*a + k3*b*c
  - b_dot = k1*a - k3*b*c - k2*b^2
  - c_dot = k2*b^2
parameters: {k1: 0.04, k2: 3.0e+7, k3: 1.0e+4}
initial: {a: 1, b: 0, c: 0}
time: [0, 100]
