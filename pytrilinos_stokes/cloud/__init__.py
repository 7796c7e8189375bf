"""Point clouds, and the neighbours of their points."""
