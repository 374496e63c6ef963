"""Measurements behind docs/results.md. Run each from the project's root, on an idle machine."""
