"""What every other layer builds on: boxes, images, labels, parameters, storage and errors."""
