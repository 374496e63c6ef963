"""What several classifiers share. Every training depends on this folder."""
