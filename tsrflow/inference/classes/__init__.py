"""A model's classes: the catalogue of known signs, and look-up by name, id or code."""
