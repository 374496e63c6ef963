"""The train loop, checkpoints and layers."""
