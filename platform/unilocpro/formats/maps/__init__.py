"""GeoJSON maps and their coordinates."""
