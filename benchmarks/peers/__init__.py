"""Other neural solvers, from the `bench` extra. Each is imported only in a process of its own."""

PEERS = ("neurodiffeq", "DeepXDE")
