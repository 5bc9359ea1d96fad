name: mish
rho: 1.0
