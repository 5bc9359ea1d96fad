"""Solve window by window: the basis of the output layer, one window, and the march over many."""
