name: laplacelu
rho: 1.0
