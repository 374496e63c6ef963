"""Data sets: reading them in any layout, storing them as tables, and making synthetic ones."""
