"""The metrics of a detector alone are in `tsrflow.evaluation.proposals`."""

from tsrflow.evaluation.proposals import are_found, proposal_scores

__all__ = ["are_found", "proposal_scores"]
