"""The default method: the weighted estimate, moved a bounded way towards less noisy ones."""
