"""One package per detector, each with the classes `Options` and `Detector`.

`tsrflow.models.detection.base.BaseDetector` describes what they must offer.
"""
