"""Moved to `tsrflow.inference.classes.mapping`."""

from tsrflow.inference.classes.mapping import ids_among, ids_in_set, matching_ids

__all__ = ["ids_among", "ids_in_set", "matching_ids"]
