"""One file for each stage of a run. `graph` joins them."""
