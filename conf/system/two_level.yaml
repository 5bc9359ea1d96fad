# Complex amplitudes of an atom with Rabi frequency Omega, detuning Delta and decay rate Gamma.
equations:
  - 1j*g_dot = Omega/2*e
  - 1j*e_dot = Omega/2*g + Delta*e - 1j*Gamma/2*e
parameters: {Omega: 10, Delta: 2, Gamma: 0.5}
initial: {g: 1, e: 0}
time: [0, 5]
