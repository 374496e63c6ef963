"""Readers that turn every known layout into the same tables."""
