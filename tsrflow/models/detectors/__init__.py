"""One folder a detector. Each offers `Options` and `Detector`: see `parts.base.BaseDetector`."""
