"""Convert trained models to ONNX, so that they run without JAX."""
