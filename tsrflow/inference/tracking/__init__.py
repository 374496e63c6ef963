"""Follow each sign through the frames of a video."""
