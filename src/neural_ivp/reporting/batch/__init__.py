"""The files, figures and page of a batch.

A figure is a module here with `draw(scan) -> Drawing | None`, named in `FIGURES`.
"""

# In the page's order. Names, not imports: a job that is being killed can't wait for matplotlib.
FIGURES = ("poincare", "bifurcation", "map", "finals", "plane", "bundle", "verdicts")
