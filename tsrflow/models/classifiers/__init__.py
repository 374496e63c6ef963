"""One file a classifier. Each offers `Options` and `Net`: see `parts.network.BaseNet`."""
