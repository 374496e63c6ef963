"""Published scores: what they came from, and whether that has changed."""
