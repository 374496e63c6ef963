"""The ledger remembers the split of every picture that a data set has ever held."""
