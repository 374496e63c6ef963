"""From an exported detector's network outputs to boxes, in NumPy."""
