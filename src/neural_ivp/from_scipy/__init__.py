"""SciPy's `solve_ivp`: a Python function is traced into a problem document, and that is solved."""
