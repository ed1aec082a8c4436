"""Site, pipeline and sweep files."""
