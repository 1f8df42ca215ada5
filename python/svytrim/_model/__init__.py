"""Generalised linear models on arrays: families, whitening and the one solver."""
