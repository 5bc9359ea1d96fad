name: sine
rho: 1.0
