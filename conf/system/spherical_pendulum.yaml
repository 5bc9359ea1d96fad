# A mass on a rod, in Cartesian coordinates. The constraint's multiplier is the rod's tension.
lagrangian: m*(x_dot^2 + y_dot^2 + z_dot^2)/2 - m*g*z
constraints:
  tension: l = sqrt(x^2 + y^2 + z^2)
parameters: {m: 1, l: 1, g: 9.81, angle: pi/3, speed: 1}
initial: {x: l*sin(angle), y: 0, z: -l*cos(angle), x_dot: 0, y_dot: speed, z_dot: 0}
time: [0, 10]
outputs: [tension]
