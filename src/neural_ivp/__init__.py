"""Solve initial value problems with neural networks and no training data."""
