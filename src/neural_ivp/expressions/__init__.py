"""Formulas as a graph: reading, calculus, and code for each array library."""
