"""The `tsrflow` command: it parses arguments, calls the layers below and prints their results."""
