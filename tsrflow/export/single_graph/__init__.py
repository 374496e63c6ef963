"""Export a whole system as one ONNX graph, from an image's pixels to its classified boxes.

The modules here restate the NumPy and OpenCV code of `tsrflow.inference` in ONNX's operators, step
for step and with the same constants. A change there needs the same change here;
tests/export/test_single_graph.py holds the two together.
"""
