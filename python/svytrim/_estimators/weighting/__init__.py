"""Estimators that solve the score equation under the weights as given, or under new ones."""
