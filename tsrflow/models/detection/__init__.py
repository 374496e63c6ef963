"""What several detectors share. Every detector's training depends on this folder."""
