"""Typed settings. They refuse unknown keys and carry their unit in their name."""
