# A ball dropped on the ground, which returns a fraction of its speed at each bounce.
equations:
  - y_ddot = -g
parameters: {g: 9.81, restitution: 0.8}
initial: {y: 2, y_dot: 0}
time: [0, 4]
events:
  bounce: {when: y < 0, set: {y_dot: -restitution*y_dot}}
