"""Steppers that minimise the cost. They know nothing of Lightning."""
