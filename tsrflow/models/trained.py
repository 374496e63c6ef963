"""The classes with which inference opens a model folder that holds no ONNX graph."""

from tsrflow.models.classifier import Classifier
from tsrflow.models.detector import DetectorModel

__all__ = ["Classifier", "DetectorModel"]
