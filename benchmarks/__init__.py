"""Each hot path beside its baseline, in one run on the same cores. Start it with `make benchmark`."""
