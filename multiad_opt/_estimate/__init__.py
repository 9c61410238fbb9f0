"""Score a plan on fresh samples."""
