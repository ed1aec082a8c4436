"""Tables of ranges and bearings, which stand wherever a file of CSI does."""
