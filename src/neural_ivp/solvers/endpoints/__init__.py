"""The path between two endpoints, as a stationary point of the action."""
