"""One file per layout, each with one subclass of `tsrflow.datasets.registry.Reader`."""
