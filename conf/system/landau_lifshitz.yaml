# A damped spin in a field H along z: dm/dt = -m × H - alpha m × (m × H). From m = (1, 0, 0),
#   mx = cos(H*t)*sech(alpha*H*t),  my = sin(H*t)*sech(alpha*H*t),  mz = tanh(alpha*H*t).
equations:
  - mx_dot = -H*my - alpha*H*mx*mz
  - my_dot = H*mx - alpha*H*my*mz
  - mz_dot = alpha*H*(mx^2 + my^2)
parameters: {alpha: 0.25, H: 1}
initial: {mx: 1, my: 0, mz: 0}
time: [0, 20]
scales: {tau: 1, lambda: 1}
