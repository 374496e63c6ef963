"""Tracks, splits, balancing, preprocessing and augmentation."""
