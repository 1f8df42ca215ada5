"""Repeated sampling from a population, to measure what each method does there."""
