"""The catalogue of known signs, and the mapping between two lists of classes."""
