"""Draw a solution: the style, the axes, and the panels that `Solution.plot` and reports share."""
