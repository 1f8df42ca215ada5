"""From tables and formulas to arrays."""
