"""Weight pooling: averaging over the ways to merge neighbouring strata (Elliott 2008)."""
