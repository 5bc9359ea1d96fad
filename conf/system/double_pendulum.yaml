# Two bobs on rigid rods, with both angles measured from the downward vertical.
lagrangian: m1*(x1_dot^2 + y1_dot^2)/2 + m2*(x2_dot^2 + y2_dot^2)/2 - g*(m1*y1 + m2*y2)
let:
  x1: l1*sin(theta1)
  y1: -l1*cos(theta1)
  x2: x1 + l2*sin(theta2)
  y2: y1 - l2*cos(theta2)
parameters: {m1: 1, m2: 1, l1: 1, l2: 1, g: 9.81}
initial: {theta1: pi/3, theta2: -pi/4, theta1_dot: 0, theta2_dot: 0}
time: [0, 5]
