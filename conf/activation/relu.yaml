name: relu
rho: 1.0
