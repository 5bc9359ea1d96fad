# Three turns of an ellipse with semi-major axis 1 and period 2*pi, from its closest point.
lagrangian: (x_dot^2 + y_dot^2)/2 + 1/r
let:
  r: sqrt(x^2 + y^2)
parameters: {eccentricity: 0.6}
initial:
  x: 1 - eccentricity
  y: 0
  x_dot: 0
  y_dot: sqrt((1 + eccentricity)/(1 - eccentricity))
time: [0, 6*pi]
