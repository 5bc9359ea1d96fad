"""Fit parameters and initial values to measurements. docs/measurements.md describes the method.

measurements  the measured values as one weighted list, and the model's values for them
unknowns      the problem as a function of its unknowns
transform     the coordinates in which steps are taken
trial         the residuals and their Jacobian, for one set of values
trust_region  Levenberg–Marquardt, from one start to the nearest minimum
continuation  the same on more and more of the data
scans         starts that are found by varying one constant
multistart    which starts to try, and when to stop
trial_march   solves several trials at once
calibration   runs the search with `gauss_newton`'s windows
first_order   the data as a term of the cost, for Adam and its relatives
conclusion    the verdict, χ² and the covariance, for any optimiser
diagnostics   the warnings
"""
