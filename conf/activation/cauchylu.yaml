name: cauchylu
rho: 1.0
