"""One file a DVC stage. Each reads parameters and files, calls functions, and writes files."""
