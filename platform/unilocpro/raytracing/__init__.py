"""Everything that touches Sionna RT."""
