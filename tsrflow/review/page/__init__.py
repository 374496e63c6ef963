"""The page on which a user settles a review's issues: served on loopback, or as a file to read."""
