"""The metrics of a detector alone are in `tsrflow.evaluation.proposals`."""

from tsrflow.evaluation.proposals import are_found

__all__ = ["are_found"]
