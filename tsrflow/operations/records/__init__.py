"""The published scores in metrics/reference: what they came from, and whether that has changed."""
