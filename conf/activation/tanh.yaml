name: tanh
rho: 1.0
