"""The built-in classifiers and detectors, their training tasks, and the loading of users' own."""
