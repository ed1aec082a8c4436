"""Runs, studies and sweeps, and how they are scored."""
