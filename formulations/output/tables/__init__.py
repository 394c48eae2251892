"""A solved table as a file, or as lines for a terminal."""
