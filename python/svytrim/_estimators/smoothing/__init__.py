"""Weight smoothing: shrinking the strata towards each other (Xia and Elliott 2016)."""
