"""Reading CSI from any source, and writing our own dataset."""
