"""Distances between samples, computed from their channels alone."""
