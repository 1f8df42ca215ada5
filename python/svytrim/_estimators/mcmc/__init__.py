"""Markov chain Monte Carlo: compiled kernels, the running of chains, and diagnostics."""
