"""The solution: how far it can be trusted, and how it is stored."""
