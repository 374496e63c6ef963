"""Pixels and boxes: decoding, encoding, cropping and box arithmetic."""
