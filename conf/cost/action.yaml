# The action in place of the equation of motion. It has no minimum at the true path, so it fails.
name: action
beta: 1.0
gamma: 1.0
