"""Compare stored models fairly, for `tsrflow compare` and for promotion.

- `sources` finds the models of a revision, an experiment, the workspace, production or a folder.
- `splits` opens today's labels, and `held_out` chooses the signs on which no model has trained.
- `scoring` runs the models on those signs.
- `changes` says what differs in their data and their parameters.
- `runs` puts these together for two sources.
"""
