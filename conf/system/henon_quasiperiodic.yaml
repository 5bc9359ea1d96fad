# Hénon–Heiles at E = 1/12, where the orbit is quasi-periodic.
lagrangian: (x_dot^2 + y_dot^2)/2 - (x^2 + y^2)/2 - (x^2*y - y^3/3)
initial: {x: 0, y: 0.05, x_dot: 0.4032462027099573, y_dot: 0.040527768258318886}
time: [0, 15]
scales: {tau: 1, lambda: 1}
