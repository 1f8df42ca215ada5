"""The user's variables as arrays, and the checks on them that Python and R share."""
