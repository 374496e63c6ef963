"""Helpers that several readers share: classes, splits, shapes, and finding images by name."""
