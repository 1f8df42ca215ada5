"""Estimators. Each sees arrays only, and returns coefficients and a way to refit them."""
