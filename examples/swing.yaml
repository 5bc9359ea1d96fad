lagrangian: l^2*θ'^2/2 + g*l*cos(θ)
parameters: {g: 9.81, l: 0.5}
initial: {θ: 2*pi/3, θ': 0}
time: [0, 10]
