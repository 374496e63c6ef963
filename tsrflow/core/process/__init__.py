"""The running process: its cores, its worker pools and its progress output."""
