"""Find a model folder, and open it in ONNX Runtime or in Flax."""
