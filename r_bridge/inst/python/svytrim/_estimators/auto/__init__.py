"""The default method: a move away from the weighted fit, and the guard that bounds it."""
