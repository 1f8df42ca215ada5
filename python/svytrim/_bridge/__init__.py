"""The R package's way in. It builds its own model matrix, and enters at the arrays."""
