"""Run trained models on photos, videos and streams. This package never imports JAX."""
