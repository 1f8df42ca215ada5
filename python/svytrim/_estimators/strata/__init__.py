"""What pooling and smoothing share: weight strata, the target B, and the remainder."""
