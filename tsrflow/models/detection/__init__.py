"""The base classes of detectors, their training data, and the parts that several share."""
