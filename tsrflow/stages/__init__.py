"""One file a DVC stage; the only code that knows workspace paths."""
