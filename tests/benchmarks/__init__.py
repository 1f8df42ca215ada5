"""Speed, the papers' studies and the risk suite. pytest runs none of them."""
