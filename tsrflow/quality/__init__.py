"""The quality gates, the leak audit, and the record of which signs a model has seen."""
