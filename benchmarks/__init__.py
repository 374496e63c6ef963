"""The measurements behind docs/results.md. Run each from the project's root, on an idle machine."""

# This turns ONNX Runtime's telemetry off, so it must come before any import of ONNX Runtime.
import tsrflow  # noqa: F401
