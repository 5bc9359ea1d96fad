# The driven pendulum's road to chaos: neural-ivp problem=examples/bifurcation.yaml verdict=local
# The state is recorded once in each period of the drive.
equations:
  - phi'' = -phi'/2 - sin(phi) + drive*cos(2*t/3)
parameters: {drive: 1}
initial: {phi: 0, phi': 1}
time: [0, 300*pi]
events:
  strobe: {at: "3*pi*linspace(1, 100, 100)"}
vary:
  drive: linspace(1, 1.5, 200)
