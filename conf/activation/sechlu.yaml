name: sechlu
rho: 1.0
