"""Refusals and warnings: their wording, and the limits and choices that they enforce."""
