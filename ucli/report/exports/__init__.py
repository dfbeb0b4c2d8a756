"""These modules write files for other programs."""
