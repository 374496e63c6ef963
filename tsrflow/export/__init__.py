"""Trained models as ONNX, for use without JAX."""
