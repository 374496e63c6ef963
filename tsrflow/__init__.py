"""Reproducible, leak-free traffic-sign recognition."""
