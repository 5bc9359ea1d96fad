"""Fit parameters and initial values to measurements. docs/measurements.md describes the method.

trial        the residuals and their Jacobian, for one set of values
descent      the way down from there to the nearest minimum
search       where to start each descent, and on how much of the data
calibration  runs the search with `gauss_newton`'s windows
conclusion   standard errors and warnings, for any optimiser
"""
