"""Detectors and classifiers joined into systems. Never imports JAX."""
