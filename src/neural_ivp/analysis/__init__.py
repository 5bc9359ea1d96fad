"""Judge a trajectory: its error estimate, its sensitivities, and classical references."""
