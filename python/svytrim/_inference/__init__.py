"""From an estimate to its variance, intervals and tests, and comparisons of estimates."""
