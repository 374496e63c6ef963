"""The HTTP service of `tsrflow serve`. It needs the extra `serve`."""
