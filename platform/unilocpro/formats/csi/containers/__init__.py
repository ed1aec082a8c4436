"""Files that hold named arrays. Each module lists them without knowing what they mean."""
