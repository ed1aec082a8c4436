"""Time: what timestamps say about distances, and simulated walks."""
