"""Find the labels of a data set that are likely to be wrong, and let the user decide on them."""
