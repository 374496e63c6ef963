"""The user's decisions on a data set's labels: their file, and how they are applied."""
