"""A detector and a classifier, joined into a system that turns pixels into detections."""
