"""Atomic, checked files on any pyarrow file system."""
