"""Correct a rough map from unlabelled samples, with paths traced in a twin of it."""
