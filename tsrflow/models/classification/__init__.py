"""What classifiers share: the network around each `Net`, their training task, and shared bodies."""
