name: gelu
rho: 1.0
