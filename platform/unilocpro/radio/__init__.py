"""The channel model, path estimation and the geometry from paths to positions."""
