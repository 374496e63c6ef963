"""The built-in classifiers, one per file.

Each defines `Net`, in the form that `classification/network.py` describes, and `Options`, which
validates its `options` in params.yaml and gives their defaults.
"""
