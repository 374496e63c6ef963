"""Write what `detect --out` produces: drawn pictures, lists of signs, a map and data sets."""
