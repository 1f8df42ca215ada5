"""The public functions, and the `Design` that they take."""
