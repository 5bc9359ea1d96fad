# Hénon–Heiles at the escape energy E = 1/6, where most orbits are chaotic.
lagrangian: (x_dot^2 + y_dot^2)/2 - (x^2 + y^2)/2 - (x^2*y - y^3/3)
initial: {x: 0, y: 0.1, x_dot: 0.5663567780118818, y_dot: 0.05692099788303082}
time: [0, 15]
scales: {tau: 1, lambda: 1}
