"""What the user gets back: result objects, their summaries and their plots."""
