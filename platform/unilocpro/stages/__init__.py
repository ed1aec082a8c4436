"""The pipeline's stages, wired onto Ray Data, Train and Tune."""
