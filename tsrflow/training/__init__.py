"""The training loop, checkpoints, weights files and fast layers. Nothing here knows a model."""
