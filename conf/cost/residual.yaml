# The paper's cost. Each weight is one number, or one for each coordinate: cost.alpha={x:2}
name: residual
alpha: 1.0 # the equation of motion
beta: 1.0  # the initial velocity
gamma: 1.0 # the initial position
