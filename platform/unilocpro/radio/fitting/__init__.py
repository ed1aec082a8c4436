"""The compiled parts of OMP: the transform, the paths' responses, the search and its refinement."""
